import fc from 'fast-check';
import { expect, test } from 'vitest';
import { DeviceReading } from '../../backends/backend.js';
import { CaptureClock } from './capture-clock.js';

/** Reads 10 ms at a time, each reading late by its share of `lates`. `lostMs` go missing after a second. */
function readAll(lates, { ppm = 0, lostMs = 0 }) {
  const clock = new CaptureClock();
  return Array.from({ length: 300 }, (_, i) => {
    const spokenMs = 1000 + 10 * i * (1 + ppm / 1e6) + (i >= 100 ? lostMs : 0);
    const lateMs = i % 10 === 0 ? 0 : lates[i % lates.length];
    clock.update(
      Object.assign(new DeviceReading(), { frames: 480, ageMs: 10, nowMs: spokenMs + 10 + lateMs }),
      48000,
    );
    return { errorMs: clock.atMs - spokenMs, followsLoss: clock.followsLoss };
  });
}

const lates = fc.array(fc.integer({ min: 0, max: 9 }), { minLength: 1 });
const breaks = (blocks) => blocks.slice(1).filter((block) => block.followsLoss).length;

test('late readings and a drifting clock neither move the times nor pass for a loss', () => {
  fc.assert(
    fc.property(lates, fc.integer({ min: -400, max: 400 }), (late, ppm) => {
      const blocks = readAll(late, { ppm });
      expect(Math.max(...blocks.map(({ errorMs }) => Math.abs(errorMs)))).toBeLessThan(0.2);
      expect(breaks(blocks)).toBe(0);
    }),
  );
});

test('a loss that the device does not tell of is found, once, and the times are true after it', () => {
  fc.assert(
    fc.property(lates, fc.integer({ min: 16, max: 2000 }), (late, lostMs) => {
      const blocks = readAll(late, { lostMs });
      expect(breaks(blocks)).toBe(1);
      expect(Math.abs(blocks.at(-1).errorMs)).toBeLessThan(0.2);
    }),
  );
});
