import fc from 'fast-check';
import { expect, test } from 'vitest';
import { bytesOf, fitSine, sine } from '../../../pcm/src/testing/signals.js';
import {
  WHDR_BEGINLOOP,
  WHDR_DONE,
  WHDR_ENDLOOP,
  WHDR_INQUEUE,
  WHDR_PREPARED,
} from '../shared/flags.js';
import { counting, judge, STEREO, VirtualStudio } from '../testing/virtual-studio.js';
import { WaveOut } from './wave-out.js';

const LOOP = WHDR_BEGINLOOP | WHDR_ENDLOOP;

async function setUp(options = {}) {
  const studio = new VirtualStudio();
  const done = [];
  const out = await studio.waveOut({ onDone: (header) => done.push(header), ...options });
  const filled = (bytes, fields) => {
    const header = Object.assign(out.prepare(bytes.length), fields);
    header.data.set(bytes);
    return header;
  };
  return { studio, out, done, filled };
}

function codeOf(call) {
  try {
    call();
    return undefined;
  } catch (error) {
    return error.code;
  }
}

test('a header is zeroed, and its flags follow its life', async () => {
  const { studio, out, done } = await setUp();
  const header = out.prepare(4608);
  expect([header.data.some(Boolean), header.length, header.flags]).toEqual([
    false,
    4608,
    WHDR_PREPARED,
  ]);
  out.write(header);
  expect([header.flags, done]).toEqual([WHDR_PREPARED | WHDR_INQUEUE, []]);
  await studio.until(out.drain());
  expect([header.flags, done]).toEqual([WHDR_PREPARED | WHDR_DONE, [header]]);
  expect(out.position).toEqual({ frames: 1152, ms: 24, bytes: 4608 });
  out.unprepare(header);
  expect(header.flags).toBe(WHDR_DONE);
});

test.each([4, 4608])(
  'a single header of %i bytes, refilled from onDone, plays with no gap',
  async (size) => {
    const signal = counting(2304);
    let at = 0;
    const refill = (header) => {
      if (at === signal.length) return;
      header.data.set(signal.subarray(at, (at += size)));
      out.write(header);
    };
    const { studio, out } = await setUp({ onDone: refill });
    refill(out.prepare(size));
    await studio.until(out.drain());
    expect(judge(studio.card.audible)).toEqual({ heard: 2304, wrong: 0, gaps: 0 });
  },
);

test('breakLoop ends a loop after the present pass', async () => {
  const { studio, out, filled } = await setUp();
  out.write(filled(counting(700), { flags: WHDR_BEGINLOOP, loops: 0xffffffff }));
  out.write(filled(counting(300, 701), { flags: WHDR_ENDLOOP }));
  out.write(filled(counting(5, 1001)));
  await studio.run(200);
  out.breakLoop();
  await studio.until(out.drain());
  const { audible } = studio.card;
  // At the break, 200 ms were heard, 40 ms were mixed and 10 ms were read, so pass 13 had begun.
  expect(audible).toHaveLength(13 * 1000 + 5);
  expect(judge(audible.slice(-1005))).toEqual({ heard: 1005, wrong: 0, gaps: 0 });
});

test('an endless loop of nothing does not hang the engine', async () => {
  const { studio, out, done, filled } = await setUp();
  out.write(filled(counting(1), { flags: LOOP, loops: 0xffffffff, length: 0 }));
  await studio.until(out.drain());
  expect(done).toHaveLength(1);
});

test('left and right have their own volumes', async () => {
  const { studio, out, filled } = await setUp();
  out.volume = { left: 0.5, right: 0.25 };
  out.write(filled(counting(1, 1000)));
  await studio.until(out.drain());
  expect(studio.card.audible).toMatchObject([{ left: 500, right: 2000 }]);
});

test('playbackRate changes speed and pitch, and the position counts the source', async () => {
  const { studio, out, filled } = await setUp({
    format: { rate: 48000, channels: 1, encoding: 'f32le' },
  });
  out.playbackRate = 1.25;
  out.write(filled(bytesOf(sine(1000, 48000, 48000))));
  await studio.run(400);
  expect(out.position.ms).toBeCloseTo(500, 0);
  expect(fitSine(studio.card.samples, 1250, 48000, 200).snrDb).toBeGreaterThan(120);
});

test('misuse throws with the code that winmm has for it', async () => {
  const { studio, out, filled } = await setUp();
  const other = await new VirtualStudio().waveOut();
  const [queued, unprepared] = [out.prepare(8), out.prepare(8)];
  out.write(queued);
  out.unprepare(unprepared);
  const cases = {
    WAVERR_STILLPLAYING: [
      () => out.write(queued),
      () => out.unprepare(queued),
      () => out.write(Object.assign(queued, { flags: 0 })),
    ],
    WAVERR_UNPREPARED: [
      () => out.write(unprepared),
      () => out.write(other.prepare(8)),
      () => other.unprepare(queued),
      () => out.write({ ...out.prepare(8) }),
    ],
    MMSYSERR_INVALPARAM: [
      ...[12, 6, -4, NaN, '4'].map((length) => () => out.write(filled(counting(2), { length }))),
      ...[0, 1.5, undefined].map((size) => () => out.prepare(size)),
      () => out.write(null),
      () => (out.volume = -1),
      () => (out.playbackRate = 0),
      () => (out.pitch = 2.1),
    ],
    MMSYSERR_INVALFLAG: [() => (queued.flags = 64)],
    MMSYSERR_NOMEM: [() => out.prepare(2 ** 40)],
  };
  for (const [code, calls] of Object.entries(cases))
    expect(calls.map(codeOf)).toEqual(calls.map(() => code));

  await studio.until(out.close());
  const calls = ['prepare', 'unprepare', 'write', 'pause', 'restart', 'breakLoop'].map(
    (name) => () => out[name](queued),
  );
  expect(new Set([...calls, () => out.position, () => (out.volume = 1)].map(codeOf))).toEqual(
    new Set(['MMSYSERR_INVALHANDLE']),
  );
  for (const name of ['drain', 'reset', 'close'])
    await expect(out[name]()).rejects.toMatchObject({ code: 'MMSYSERR_INVALHANDLE' });
  await expect(WaveOut.open({ format: { ...STEREO, rate: 5 } })).rejects.toMatchObject({
    code: 'WAVERR_BADFORMAT',
  });
  expect([WaveOut.supports(STEREO), WaveOut.supports({ ...STEREO, channels: 0 })]).toEqual([
    true,
    false,
  ]);
  expect(WaveOut.errorText(33)).toBe(WaveOut.errorText('WAVERR_STILLPLAYING'));
});

test('an exception in onDone is reported, and loses no header', async () => {
  const { studio, out } = await setUp({
    onDone(header) {
      throw new Error(header.user);
    },
  });
  const messages = [];
  out.on('error', (error) => messages.push(error.message));
  for (const user of ['a', 'b', 'c']) out.write(Object.assign(out.prepare(4), { user }));
  await studio.until(out.drain());
  await new Promise(setImmediate);
  expect(messages).toEqual(['a', 'b', 'c']);
});

test.each(['reset', 'close'])('onDone may call %s', async (name) => {
  const calls = [];
  const { studio, out, filled } = await setUp({
    onDone: () => calls.push(calls[0] ?? out[name]()),
  });
  for (let i = 0; i < 3; i++) out.write(filled(counting(4800)));
  await studio.run(100);
  await studio.until(calls[0]);
  expect(calls).toHaveLength(3);
  // The first header is done when it is mixed, up to one buffer of 40 ms before its end is heard.
  expect(studio.card.audible.length).toBeGreaterThanOrEqual(4800 - 1920);
  expect(studio.card.audible.length).toBeLessThanOrEqual(4800);
});

test('a close with no header queued lets the tail be heard', async () => {
  let closed;
  const { studio, out, filled } = await setUp({ onDone: () => (closed = out.close()) });
  out.write(filled(counting(4800)));
  await studio.run(90);
  await studio.until(closed);
  expect([studio.card.audible.length, studio.card.isOpen]).toEqual([4800, false]);
});

test('any sequence of calls does what a simple model of the queue says', async () => {
  const call = fc.oneof(
    {
      weight: 4,
      arbitrary: fc.tuple(
        fc.constant('write'),
        fc.uniqueArray(fc.nat(5), { minLength: 1, maxLength: 3 }),
        fc.nat(3),
      ),
    },
    fc.tuple(fc.constantFrom('pause', 'restart', 'reset', 'drain')),
    fc.tuple(fc.constant('wait'), fc.nat(40)),
  );
  await fc.assert(
    fc.asyncProperty(fc.array(call, { maxLength: 30, size: 'max' }), async (calls) => {
      const { studio, out, done, filled } = await setUp();
      const sizes = [0, 1, 100, 479, 480, 1152];
      const headers = sizes.map((frames, i) =>
        filled(counting(frames + 1, 1, i + 1), { length: frames * 4, user: i }),
      );
      // The model: the headers written, and the frames that they should play since the last reset.
      const written = [];
      let [expected, start] = [[], 0];
      const heard = () =>
        studio.card.audible.slice(start).map(({ left, right }) => right * 10_000 + left);

      for (const [name, argument, loops] of [...calls, ['drain']]) {
        if (name === 'write') {
          const busy = argument.find((i) => written.slice(done.length).includes(headers[i]));
          if (busy !== undefined) {
            expect(codeOf(() => out.write(headers[busy]))).toBe('WAVERR_STILLPLAYING');
            continue;
          }
          for (const [n, i] of argument.entries()) {
            const flags =
              loops &&
              (n === 0 ? WHDR_BEGINLOOP : 0) | (n === argument.length - 1 ? WHDR_ENDLOOP : 0);
            out.write(Object.assign(headers[i], { flags, loops }));
            written.push(headers[i]);
          }
          const pass = argument.flatMap((i) =>
            Array.from({ length: sizes[i] }, (_, n) => (i + 1) * 10_000 + n + 1),
          );
          for (let n = 0; n < Math.max(loops, 1); n++) expected.push(...pass);
        } else if (name === 'wait') {
          await studio.run(argument);
        } else if (name === 'pause' || name === 'restart') {
          out[name]();
        } else {
          if (name === 'drain') out.restart();
          await studio.until(out[name]());
          const frames = heard();
          expect(String(frames)).toBe(
            String(name === 'drain' ? expected : expected.slice(0, frames.length)),
          );
          expect(done.map((header) => header.user)).toEqual(written.map((header) => header.user));
          if (name === 'reset') [expected, start] = [[], start + frames.length];
          expect(out.position.frames).toBe(expected.length);
        }
      }
    }),
  );
});
