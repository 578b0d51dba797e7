// The player's promises on every set-up of the rig. windows.test.ts holds winmm to the same.
import { expect, test } from 'vitest';
import { SETUPS } from './rig/rig.mjs';
import { describeWith, needsOf } from './support/needs.js';
import { ROOT } from './support/processes.js';
import { promiseSuite } from './support/promise-suite.js';
import { Room } from './support/room.js';
import { judgeScenes, WHOLE_FRAMES } from './support/verdicts.mjs';

async function setUp(options) {
  const room = await Room.open(options);
  const program = [process.execPath, `${ROOT}/tests/support/promises.mjs`, 'openPlayer'];
  return { room, act: (...args) => room.run([...program, ...args]) };
}

for (const [setup, { title }] of Object.entries(SETUPS))
  describeWith(needsOf(setup), title, () => promiseSuite(() => setUp({ setup })));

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
    expect(stop.steepestDrop).toBeLessThan(0.5);
    // Without the option it would be 250 ms late.
    expect(Math.abs(scheduled.startErrorMs)).toBeLessThan(50);
  });
});
