// The options that shape a recording, on the rig. The model in tests/model tries them in combination.
import { readFileSync } from 'node:fs';
import { finished } from 'node:stream/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { openPlayer, play, record } from 'wavepipe';
import { levelDb } from '../rig/room.mjs';
import { SETUPS } from '../rig/rig.mjs';
import { now } from '../rig/tape.mjs';
import { keep, MONO, samplesOf } from '../support/echo.mjs';
import { describeWith, needsOf } from '../support/needs.js';
import { until } from '../support/processes.js';
import { Room, ROOMY, wav } from '../support/room.js';

const tone = (ms) => Int16Array.from({ length: 48 * ms }, (_, i) => 12_000 * Math.sin(i / 9));

/** An input of four channels, in which channel c counts up from 1000 c + 1. */
function fourChannels(room) {
  const samples = Int16Array.from(
    { length: 4 * 48_000 },
    (_, i) => 1000 * (i % 4) + 1 + ((i >> 2) % 900),
  );
  return `file:${room.write('four.wav', wav({ ...MONO, channels: 4 }, Buffer.from(samples.buffer)))}`;
}

describe.each(['connect', 'openPlayer'])('through %s', (way) => {
  async function setUp() {
    const room = new Room({ card: false });
    if (way === 'connect') await room.startPlayer('--device', 'null');
    const player = await (way === 'connect' ? room.connect() : openPlayer({ device: 'null' }));
    onTestFinished(() => player.close());
    return { room, player, device: fourChannels(room) };
  }

  test('chunkFrames holds for a late reader, around pauses, and with a chunk longer than the buffer', async () => {
    const { player, device } = await setUp();
    const mic = await record({ player, device, format: MONO, channel: 0, chunkFrames: 512 });
    const long = await record({ player, device, format: MONO, chunkFrames: 12_000, bufferMs: 200 });
    await until(() => mic.position.ms > 300);
    const chunks = [];
    await new Promise((resolve) =>
      mic.once('data', (chunk) => resolve(chunks.push(chunk), mic.pause())),
    );
    const { frames } = await mic.stop();
    for await (const chunk of mic) chunks.push(chunk);
    expect(new Set(chunks.slice(0, -1).map(({ length }) => length))).toEqual(new Set([1024]));
    const samples = samplesOf(Buffer.concat(chunks));
    expect(samples).toEqual(
      Int16Array.from({ length: frames }, (_, i) => 1 + ((samples[0] - 1 + i) % 900)),
    );
    expect((await long[Symbol.asyncIterator]().next()).value.length).toBe(24_000);
  });

  test('channel gives that channel alone, and one that the input lacks is refused', async () => {
    const { player, device } = await setUp();
    const mic = await record({ player, device, format: MONO, channel: 2, chunkFrames: 4800 });
    await expect(record({ player, device, format: MONO, channel: 4 })).rejects.toMatchObject({
      code: 'BAD_OPTION',
      message: expect.stringContaining('has no channel 4'),
    });
    const samples = samplesOf((await mic[Symbol.asyncIterator]().next()).value);
    expect(samples).toEqual(samples.map((_, i) => 2001 + ((samples[0] - 2001 + i) % 900)));
  });

  test('channel is chosen before echo cancellation', async () => {
    const { room, player } = await setUp();
    const samples = new Int16Array(2 * 48 * 3000);
    tone(3000).forEach((sample, i) => (samples[2 * i + 1] = sample));
    const device = `file:${room.write('right.wav', wav({ ...MONO, channels: 2 }, Buffer.from(samples.buffer)))}`;
    const levels = [0, 1].map(async (channel) => {
      const mic = await record({
        player,
        device,
        format: MONO,
        channel,
        cancelEcho: true,
        chunkFrames: 24_000,
      });
      return levelDb(samplesOf((await mic[Symbol.asyncIterator]().next()).value));
    });
    expect(await levels[0]).toBeLessThan(-60);
    expect(Math.abs((await levels[1]) - levelDb(tone(500)))).toBeLessThan(2);
  });

  test.each([
    ['s16le', 0],
    ['u8', 0x80],
    ['mulaw', 0xff],
  ])('a muted recording in %s is silence', async (encoding, byte) => {
    const { player, device } = await setUp();
    const mic = player.record({ device, format: { ...MONO, encoding }, chunkFrames: 4800 });
    await mic.setMuted(true);
    const chunks = mic[Symbol.asyncIterator]();
    expect(new Set((await chunks.next()).value)).toEqual(new Set([byte]));
    expect([mic.muted, mic.level]).toEqual([true, 0]);
    await mic.setMuted(false);
    await until(() => mic.level > 0);
    await expect(mic.setMuted(1)).rejects.toMatchObject({ code: 'BAD_OPTION' });
  });
});

test.each([
  { chunkFrames: 0 },
  { chunkFrames: 1.5 },
  { chunkFrames: 480_001 },
  { channel: -1 },
  { channel: 0.5 },
  { channel: '1' },
  { channel: 0, from: 'mix' },
  { duck: 2 },
  { muteWhilePlaying: -1 },
  { muteWhilePlaying: 'yes' },
  { muteWhilePlaying: true, from: 'mix' },
])('%o is refused before a player is looked for', async (option) => {
  const { socket } = new Room({ card: false });
  await expect(
    record({ player: socket, spawn: false, format: MONO, ...option }),
  ).rejects.toMatchObject({
    code: 'BAD_OPTION',
    message: expect.stringContaining(Object.keys(option)[0]),
  });
});

test.each([[['--mute-while-playing']], [['--mute-while-playing', '50']]])(
  'the command takes --channel and %j',
  async (flags) => {
    const room = new Room({ card: false });
    await room.startPlayer('--device', 'null');
    const out = room.path('out.wav');
    const result = await room.wavepipe(
      'record',
      ...flags,
      out,
      '--device',
      fourChannels(room),
      '--channel',
      '3',
      '--seconds',
      '0.1',
    );
    expect(result).toMatchObject({ code: 0, stderr: '' });
    expect(samplesOf(readFileSync(out).subarray(-9600)).every((sample) => sample > 3000)).toBe(
      true,
    );
  },
);

for (const [setup, delayMs] of [
  ['ideal', 0],
  ['ideal', 400],
  ['dmix', 0],
  ['pulseaudio', 0],
  ['slow-pulseaudio', 0],
  ['pipewire', 0],
]) {
  describeWith(needsOf(setup), SETUPS[setup].title, () => {
    test(`muteWhilePlaying hides all echo and nothing else, with an output delay of ${delayMs} ms`, async () => {
      const env = { ROOM_ECHO_DB: '-6', ROOM_RT60_MS: '100', ROOM_DELAY_MS: `${delayMs + 5}` };
      const room = await Room.open({ setup, mic: true, env });
      await room.startPlayer(...ROOMY, '--output-delay', `${delayMs}`);
      const player = await room.connect();
      const [plain, muted] = [false, true].map((muteWhilePlaying) =>
        keep(player.record({ format: MONO, muteWhilePlaying })),
      );
      const reach = (ms) => until(() => plain.reaches(ms) && muted.reaches(ms));
      await reach(Date.now());

      const fromMs = Date.now();
      await play(tone(300), { player, format: MONO });
      const sound = play(tone(9000), { player, format: MONO });
      await until(() => sound.position.ms > 200);
      await sound.stop();
      const toMs = Date.now() + 400;
      await reach(toMs);
      expect(levelDb(plain.between(fromMs, toMs))).toBeGreaterThan(-35);
      expect(
        Math.max(...muted.between(fromMs, toMs).map(Math.abs).filter(Boolean), 0),
      ).toBeLessThan(4);

      // A stream of digital silence does not mute a talker.
      const stream = player.createStream({ format: MONO }).end(new Int16Array(48 * 1200));
      room.speak(tone(500), now() + 300);
      await finished(stream);
      await reach(Date.now());
      const span = [toMs, Date.now() - 100];
      expect(levelDb(muted.between(...span))).toBeGreaterThan(-25);
      expect(levelDb(muted.between(...span))).toBeCloseTo(levelDb(plain.between(...span)), 1);
    });
  });
}

describeWith(['the software card'], 'a recording with duck', () => {
  test('lowers the sound on the card while it runs', async () => {
    const room = await Room.open({ mic: true });
    await room.startPlayer(...ROOMY);
    const player = await room.connect();
    const sound = play(new Int16Array(48 * 20_000).fill(8000), { player, format: MONO, fadeMs: 0 });
    const goOn = (ms, fromMs = sound.position.ms) => until(() => sound.position.ms > fromMs + ms);
    await goOn(100);
    const mic = await record({ player, format: MONO, duck: 0.25 });
    await goOn(700);
    await mic.stop();
    await goOn(900);
    await sound.stop();
    const levels = room.audible.map(({ left }) => left);
    const steady = levels.filter(
      (level, i) => level === levels[i + 2400] && level !== levels[i - 1],
    );
    expect(steady).toEqual([8000, 2000, 8000]);
  });
});
