// The player's promises on every set-up of the rig. windows.test.ts holds winmm to the same.
import { finished } from 'node:stream/promises';
import { expect, test } from 'vitest';
import { SETUPS } from '../rig/rig.mjs';
import { countingSignal } from '../rig/tape.mjs';
import { describeWith, needsOf } from '../support/needs.js';
import { ROOT, until } from '../support/processes.js';
import { playbackSuite } from '../suites/playback-suite.js';
import { Room, ROOMY, STEREO } from '../support/room.js';
import { judgeScenes, MAX_FADE_STEP, WHOLE_FRAMES } from '../support/playback-verdicts.mjs';

async function setUp(options) {
  const room = await Room.open(options);
  const program = [process.execPath, `${ROOT}/tests/programs/playback.mjs`, 'openPlayer'];
  return { room, act: (...args) => room.run([...program, ...args]) };
}

for (const [setup, { title }] of Object.entries(SETUPS))
  describeWith(needsOf(setup), title, () => playbackSuite(() => setUp({ setup })));

describeWith(['the software card'], 'a card with a delay that only its user knows', () => {
  test('position, finish, stop and startAt count outputDelayMs', async () => {
    const { room, act } = await setUp({ env: { DAC_DELAY_MS: '250' } });
    const options = JSON.stringify({ latencyMs: 200, outputDelayMs: 250 });
    const { stdout } = await act(options, 'whole', 'stop', 'scheduled');
    const [whole, stop, scheduled] = judgeScenes(stdout, room.audible);
    expect(whole).toMatchObject({ heard: WHOLE_FRAMES, wrong: 0 });
    expect(whole.earlyMs).toBeLessThan(1);
    expect(Math.min(whole.finishAfterMs, stop.stoppedAfterMs)).toBeGreaterThan(-1);
    expect(Math.abs(stop.positionErrorMs)).toBeLessThan(3);
    expect(stop.largestStep).toBeLessThan(MAX_FADE_STEP);
    // Without the option it would be 250 ms late.
    expect(Math.abs(scheduled.startErrorMs)).toBeLessThan(50);
  });
});

describeWith(needsOf('macos'), 'on the model of macOS', () => {
  test.each([
    ["sound follows the system's default output", [], 'Zoë’s Headphones', 1],
    ['an output that was named is kept', ['--device', 'speakers'], 'Model Speakers', 0],
  ])('%s, and no frame is lost', async (_, flags, name, moves) => {
    const room = new Room({ setup: 'macos' });
    await room.startPlayer(...ROOMY, ...flags);
    const player = await room.connect();
    const stream = player.createStream({ format: STEREO });
    const done = finished(stream.end(countingSignal(72_000)));
    await until(() => stream.position.ms > 100);
    room.write('headphones', '');
    await done;
    expect((await player.status()).device.name).toBe(name);
    await player.quit();
    // The new output starts from the frame last heard, and the old one's own delay may play out.
    const { heard, wrong } = room.judge();
    expect(wrong).toBeLessThanOrEqual(moves);
    expect(heard).toBeGreaterThanOrEqual(72_000);
  });

  test('the stream is left running between sounds', async () => {
    const { room, act } = await setUp({ setup: 'macos' });
    expect(await act('{}', 'blip', 'stop', 'blip')).toMatchObject({ code: 0, stderr: '' });
    expect(room.runs).toHaveLength(1);
  });
});
