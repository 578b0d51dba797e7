import { once } from 'node:events';
import { expect, test } from 'vitest';
import { numbered, World } from './world.js';

const HOUR_MS = 3_600_000;

test.each([
  ['forwards, as after a sleep', HOUR_MS, HOUR_MS - 2000],
  ['backwards', 1000, -1000],
])('startAt follows a jump of the wall clock %s', (_, aheadMs, jumpMs) =>
  World.with([8000], async (world) => {
    const player = await world.connect();
    const format = { rate: 8000, channels: 2, encoding: 'f32le' };
    const fromMs = world.nowMs;
    const stream = player.createStream({ format, startAt: fromMs + aheadMs }).end(numbered(1, 80));
    const finished = once(stream, 'finish');
    await world.run(100);

    const { now } = Date;
    Date.now = () => now() + jumpMs;
    await world.until(finished, 5000);
    expect(Math.abs(world.tape[0].ms - (fromMs + 2000))).toBeLessThan(0.5);
  }),
);
