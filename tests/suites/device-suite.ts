import { expect, test } from 'vitest';
import { judge } from '../rig/tape.mjs';
import { breaksIn, firstChannel, startCounting } from '../support/capture-verdicts.mjs';
import { BLIP_FRAMES, MUSIC_FRAMES } from '../support/playback-verdicts.mjs';
import { withStallMs } from '../support/stalls.js';

/** Longer than an input's buffer, and than the output's in these tests. */
const SLOW_MS = 600;

/** These stop the clocks of the card and the model. */
const STUCK_OUTPUT = { DAC_PPM: '-999999' };
const STUCK_INPUT = { MIC_PPM: '-999999' };

/** Gives what a scene of devices.mjs printed, and how long the machine stalled meanwhile. */
export async function outcome(running) {
  const { code, stdout, stderr, stallMs } = await withStallMs(running);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return { ...JSON.parse(stdout), stallMs };
}

/**
 * How every set-up opens, closes and gives up its devices. `setUp(options)` gives a room with those
 * options, and `act(scene, options)`, which runs a scene of devices.mjs in it. `hasSlowCard` is
 * false where a slow card would hold up the system between it and the player, such as a server.
 */
export function deviceSuite(
  setUp,
  { server, isModel, hasSlowCard = !server, newPlayers = 4, latencyMs = 200 } = {},
) {
  test('the first sound of each new player plays once, although it lasts only 10 ms', async () => {
    const { room, act } = await setUp();
    const { states } = await outcome(act('newPlayers', { count: newPlayers }));
    expect(states.filter((state) => state !== 'closed')).toEqual(['open']);
    expect(room.audible.map(({ left }) => left)).toEqual(
      Array.from({ length: newPlayers * BLIP_FRAMES }, (_, i) => (i % BLIP_FRAMES) + 1),
    );
  });

  test('an output that takes nothing gets a larger buffer, then an event, then an error', async () => {
    const env = isModel ? { CA_STUCK: '1' } : server === 'pulseaudio' ? {} : STUCK_OUTPUT;
    const { room, act } = await setUp({ env });
    if (server === 'pulseaudio') room.pactl('suspend-sink', 'card', '1');
    const { events, code } = await outcome(act('stuckOutput', { deviceTimeoutMs: 1000 }));
    // Wine's count can move a little on a card that is stuck, which adds a second round of events.
    const states = [...new Set(events.map(({ state }) => state))];
    expect([...states, code]).toEqual(['open', 'stalled', 'closed', 'DEVICE_LOST']);
    expect(events[1].latencyMs).toBeGreaterThan(events[0].latencyMs + 20);
  });

  test('an input that gives nothing fails the recording', async () => {
    const { room, act } = await setUp({
      mic: true,
      env: server === 'pulseaudio' ? {} : STUCK_INPUT,
    });
    if (server === 'pulseaudio') room.pactl('suspend-source', 'mic', '1');
    expect(await outcome(act('stuckInput', { deviceTimeoutMs: 0 }))).toMatchObject({
      code: 'DEVICE_LOST',
      message: expect.stringContaining('gives no audio'),
    });
  });

  test('opening, listing and closing one device does not disturb another', async () => {
    const { room, act } = await setUp({
      mic: true,
      env: hasSlowCard ? { DAC_SLOW_MS: `${SLOW_MS}` } : {},
    });
    startCounting(room, 30);
    const { audio, stallMs } = await outcome(act('neighbours', { latencyMs }));
    // A break is the player's fault, unless a sound server caused it or the machine stalled. The
    // model's input holds only 85 ms.
    const excused = (limitMs) => (server ? room.xruns : 0) + (stallMs > limitMs ? 1 : 0);
    const { audible } = room;
    expect(audible).toHaveLength(2 * MUSIC_FRAMES);
    const sounds = [0, MUSIC_FRAMES].map((at) => judge(audible.slice(at, at + MUSIC_FRAMES)));
    expect(sounds.map(({ wrong }) => wrong)).toEqual([0, 0]);
    expect(sounds[0].gaps + sounds[1].gaps).toBeLessThanOrEqual(excused(latencyMs / 2));
    const samples = firstChannel(Buffer.from(audio, 'base64'), 1);
    expect(breaksIn(samples).length).toBeLessThanOrEqual(excused(isModel ? 40 : 250));
  });
}
