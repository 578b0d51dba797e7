import fc from 'fast-check';
import { expect, test } from 'vitest';
import { cut, firstDifference, fitSine, noise, peakOf, sine } from '../testing/signals.js';
import { Fader } from './fader.js';
import { Limiter } from './limiter.js';
import { Workspace } from './workspace.js';

const workspace = new Workspace();

function place(samples) {
  const address = workspace.allocate(samples.length * 4);
  workspace.floats.set(samples, address / 4);
  return address;
}

function take(address, length) {
  workspace.free(address);
  return workspace.floats.slice(address / 4, address / 4 + length);
}

function limit(samples) {
  const limiter = new Limiter(workspace, 48000, 1);
  const blocks = cut(samples, [481]).map((block) => {
    const address = place(block);
    limiter.apply(address, block.length);
    return [...take(address, block.length)];
  });
  return Float32Array.from(blocks.flat());
}

test('the SIMD mixer agrees with plain TypeScript, through any ramp', () => {
  const count = fc.integer({ min: 1, max: 300 });
  fc.assert(
    fc.property(
      fc.integer({ min: 1, max: 4 }),
      fc.boolean(),
      count,
      count,
      (channels, mono, frames, rampFrames) => {
        const lanes = mono ? 1 : channels;
        const [source, before] = [noise(frames * lanes, 1), noise(frames * channels, 2)];
        const [from, to] = [place(source), place(before)];
        const fader = new Fader(workspace);
        fader.right.moveTo(0.5, 0);
        fader.fade.moveTo(0.25, rampFrames);
        fader.mix(to, channels, from, lanes, frames);
        workspace.free(from);

        const added = before.map((_, i) => {
          const [frame, channel] = [Math.floor(i / channels), i % channels];
          if (lanes === 1 && channel > 1) return 0;
          const gain = (1 - 0.75 * Math.min((frame + 1) / rampFrames, 1)) * (channel % 2 ? 0.5 : 1);
          return source[lanes === 1 ? frame : i] * gain;
        });
        expect(
          peakOf(take(to, before.length).map((sample, i) => sample - before[i] - added[i])),
        ).toBeLessThan(1e-6);
        expect(fader.peak).toBeCloseTo(peakOf(added), 5);
      },
    ),
  );
});

test('the limiter leaves audio that is in range untouched', () => {
  const input = Float32Array.of(1, -1, ...noise(5000));
  expect(firstDifference(limit(input), input)).toBe(-1);
});

test('the limiter turns overload down without distorting it, and lets go afterwards', () => {
  const quiet = sine(440, 48000, 24000, 0.5);
  const output = limit(Float32Array.from([...sine(440, 48000, 24000, 1.8), ...quiet]));
  expect(peakOf(output)).toBeLessThanOrEqual(1);
  expect(fitSine(output, 440, 48000, 4800, 24000).snrDb).toBeGreaterThan(60);
  expect(firstDifference(output.subarray(-12000), quiet.subarray(-12000))).toBe(-1);
});
