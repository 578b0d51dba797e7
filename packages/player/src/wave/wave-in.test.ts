import fc from 'fast-check';
import { expect, test } from 'vitest';
import { WHDR_DONE, WHDR_INQUEUE, WHDR_PREPARED } from '../shared/flags.js';
import { spokenAtMs } from '../testing/virtual-mic.js';
import { VirtualStudio } from '../testing/virtual-studio.js';

const format = { rate: 8000, channels: 1, encoding: 'f32le' };
const timesIn = ({ data, recorded }) =>
  [...new Float32Array(data.buffer, 0, recorded / 4)].map((sample) => spokenAtMs(sample, 8000));
const span = (fromMs, toMs) =>
  Array.from({ length: Math.round((toMs - fromMs) * 8) }, (_, i) => fromMs + i / 8);

async function open({ recycles = true } = {}) {
  const studio = new VirtualStudio();
  const [times, sizes, overruns] = [[], [], []];
  const input = await studio.waveIn({
    format,
    onData(header) {
      times.push(...timesIn(header));
      sizes.push(header.recorded);
      if (recycles && header.recorded > 0) input.addBuffer(header);
    },
  });
  input.on('overrun', ({ frames }) => overruns.push(frames));
  return { studio, input, times, sizes, overruns };
}

test('two recycled headers hold all that is spoken from the start to the stop, and the microphone is open only then', async () => {
  const { studio, input, times, sizes } = await open();
  for (let i = 0; i < 2; i++) input.addBuffer(input.prepare(4 * 200));
  await studio.run(50);
  expect(studio.mic.isOpen).toBe(false);
  input.start();
  await studio.run(333);
  input.stop();
  await studio.run(30);
  expect(times).toEqual(span(1050, 1383));
  expect(sizes).toEqual([...Array(13).fill(800), 4 * 64]);
  expect([studio.mic.isOpen, input.position]).toEqual([
    false,
    { frames: 2664, ms: 333, bytes: 4 * 2664 },
  ]);
});

test('reset hands every header back, with what it has, and zeroes the position', async () => {
  const { studio, input, sizes } = await open({ recycles: false });
  const headers = [1, 2, 3].map(() => input.prepare(4 * 800));
  for (const header of headers) input.addBuffer(header);
  expect(headers[0].flags).toBe(WHDR_PREPARED | WHDR_INQUEUE);
  input.start();
  await studio.run(130);
  await studio.until(input.reset());
  expect([sizes, input.position.frames]).toEqual([[3200, 4 * 240, 0], 0]);
  expect(headers.map(({ flags }) => flags)).toEqual(Array(3).fill(WHDR_PREPARED | WHDR_DONE));
  expect(headers[1].time - headers[0].time).toBeCloseTo(100, 0);
});

test('misuse throws with the code that winmm has for it', async () => {
  const { studio, input } = await open();
  const [queued, unprepared] = [input.prepare(8), input.prepare(8)];
  input.addBuffer(queued);
  input.unprepare(unprepared);
  const refuses = (call, code) => expect(call).toThrow(expect.objectContaining({ code }));
  refuses(() => input.addBuffer(queued), 'WAVERR_STILLPLAYING');
  refuses(() => input.unprepare(queued), 'WAVERR_STILLPLAYING');
  refuses(() => input.addBuffer(unprepared), 'WAVERR_UNPREPARED');
  refuses(() => input.addBuffer(input.prepare(6)), 'MMSYSERR_INVALPARAM');
  refuses(
    () => input.addBuffer(Object.assign(input.prepare(8), { length: 12 })),
    'MMSYSERR_INVALPARAM',
  );
  await studio.until(input.close());
  expect(queued.flags).toBe(WHDR_PREPARED | WHDR_DONE);
  refuses(() => input.start(), 'MMSYSERR_INVALHANDLE');
});

test('in any order of calls each header comes back once, and each frame spoken is in one or reported lost', () => {
  const step = fc.tuple(
    fc.constantFrom('add', 'add', 'start', 'start', 'stop', 'reset', 'run', 'run', 'stall'),
    fc.nat(60),
  );
  return fc.assert(
    fc.asyncProperty(fc.array(step, { maxLength: 30, size: 'max' }), async (steps) => {
      const { studio, input, times, sizes, overruns } = await open({ recycles: false });
      const spoken = [];
      let [added, isOn] = [0, false];
      for (const [op, amount] of steps) {
        const fromMs = studio.nowMs;
        // What is spoken before the microphone has opened is no loss, so it is given the chance.
        if (op === 'stall') await studio.run(0);
        if (op === 'add')
          input.addBuffer(
            Object.assign(input.prepare(1000), { length: 16 * amount, user: added++ }),
          );
        else if (op === 'run' || op === 'stall') await studio[op](amount);
        else void input[op]();
        isOn = op === 'start' || (isOn && op !== 'stop' && op !== 'reset');
        if (isOn) spoken.push(...span(fromMs, studio.nowMs));
      }
      await studio.until(input.close());
      expect(sizes).toHaveLength(added);
      expect(times.every((ms, i) => spoken.includes(ms) && (i === 0 || ms > times[i - 1]))).toBe(
        true,
      );
      expect(overruns.reduce((sum, frames) => sum + frames, times.length)).toBe(spoken.length);
    }),
  );
});
