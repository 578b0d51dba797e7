// PipeWire takes nothing until a whole cycle is queued, and its cycle can be far longer than our buffer.
import { finished } from 'node:stream/promises';
import { expect, test } from 'vitest';
import { SETUPS } from '../rig/rig.mjs';
import { countingSignal, judge, now } from '../rig/tape.mjs';
import { describeWith, needsOf } from '../support/needs.js';
import { until } from '../support/processes.js';
import { Room, STEREO } from '../support/room.js';

async function setUp(setup, cycleFrames) {
  const room = await Room.open({ setup });
  room.setCycle(cycleFrames);
  await room.startPlayer('--device-timeout', '0');
  const player = await room.connect();
  const states = [];
  player.on('device', ({ state }) => states.push(state));
  return { room, player, states };
}

for (const setup of ['pipewire', 'pipewire-1.4']) {
  describeWith(needsOf(setup), SETUPS[setup].title, () => {
    test.each([64, 2048, 8192])('plays with a cycle of %i frames', async (cycleFrames) => {
      const { room, player, states } = await setUp(setup, cycleFrames);
      for (const frames of [480, 24_000]) {
        const fromMs = now();
        await finished(player.createStream({ format: STEREO }).end(countingSignal(frames)));
        const finishMs = now();
        const heard = await until(() => {
          const { frames: played } = room.tape(fromMs);
          return (played.at(-1)?.left === frames || room.xruns > 0) && judge(played);
        });
        // A server that is itself late drops audio, which is common with the shortest cycles.
        if (room.xruns > 0) continue;
        expect(heard).toMatchObject({ heard: frames, wrong: 0 });
        expect(finishMs).toBeGreaterThan(heard.lastMs - 1);
      }
      expect(states).toEqual(['open']);
    });

    test('plays on while the cycle grows, shrinks and grows again', async () => {
      const { room, player, states } = await setUp(setup, 1024);
      const stream = player.createStream({ format: STEREO });
      const done = finished(stream.end(countingSignal(120_000)));
      // PipeWire announces only the first of these.
      for (const [i, cycleFrames] of [8192, 256, 4096].entries()) {
        await until(() => stream.position.ms > 100 + 700 * i);
        room.setCycle(cycleFrames);
      }
      await done;
      await until(() => room.audible.at(-1)?.left === 30_000 && room.audible.length > 90_000);
      expect(states).toEqual(['open']);
      // PipeWire 1.4 restarts the card at each change, and drops what that holds.
      const restarts = room.runs.filter(({ samples }) => samples.some(Boolean)).length - 1;
      expect(room.judge().wrong).toBeLessThanOrEqual(restarts);
      expect(room.audible.length).toBeLessThanOrEqual(120_000);
    });
  });
}
