import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Converter } from './converter.js';
import { bytesPerSample, checkFormat, ENCODINGS } from './format.js';
import {
  bytesOf,
  cut,
  firstDifference,
  fitSine,
  floatsOf,
  largestStep,
  noise,
  peakOf,
  sine,
} from './testing/signals.js';

const format = (rate, channels = 1, encoding = 'f32le') => ({ rate, channels, encoding });

function convert(from, to, pieces, speed = 1) {
  const converter = new Converter(from, to);
  if (speed !== 1) converter.speed = speed;
  return Buffer.concat([...pieces.map((piece) => converter.write(piece)), converter.end()]);
}

const recode = (from, to, input) => convert(format(8000, 1, from), format(8000, 1, to), [input]);
const resample = (from, to, input, speed) =>
  floatsOf(convert(format(from), format(to), [input], speed));

/** One sample, read in plain TypeScript. */
function plainSample(bytes, at, encoding) {
  const width = bytesPerSample(encoding);
  const order = encoding.endsWith('be') ? 'BE' : 'LE';
  if (encoding === 'u8') return (bytes[at] - 128) / 128;
  if (encoding.startsWith('f')) return bytes[`read${width === 4 ? 'Float' : 'Double'}${order}`](at);
  return bytes[`readInt${order}`](at, width) / 2 ** (width * 8 - 1);
}

describe('encodings', () => {
  const linear = ENCODINGS.filter((encoding) => !encoding.endsWith('law'));

  test.each(linear)('%s is written and read as plain TypeScript does', (encoding) => {
    const input = noise(1003);
    const encoded = recode('f32le', encoding, input);
    const width = bytesPerSample(encoding);
    const plain = Array.from(input, (_, i) => plainSample(encoded, i * width, encoding));
    const step = encoding.startsWith('f') ? 0 : 2 ** (1 - width * 8);
    const errors = plain.map((sample, i) => sample - Math.min(input[i], 1 - step));
    expect(peakOf(errors)).toBeLessThanOrEqual(step / 2);
    expect(floatsOf(recode(encoding, 'f32le', encoded))).toEqual(Float32Array.from(plain));
  });

  test.each(ENCODINGS)(
    '%s gives the same in bulk, which is SIMD, as sample by sample',
    (encoding) => {
      const levels = Array.from({ length: 2 ** 16 + 8 }, (_, i) => (i - 2 ** 15 - 4) / 2 ** 15);
      const odd = [
        NaN,
        Infinity,
        -Infinity,
        3e38,
        -3e38,
        -0,
        1e-42,
        0.5 / 128,
        1.5 / 2 ** 15,
        2.5 / 2 ** 23,
      ];
      const floats = bytesOf(Float32Array.from([...odd, ...levels, ...noise(1000)]));
      const inThrees = (from, to, bytes) =>
        convert(format(8000, 1, from), format(8000, 1, to), cut(bytes, [3 * bytesPerSample(from)]));
      expect(
        firstDifference(recode('f32le', encoding, floats), inThrees('f32le', encoding, floats)),
      ).toBe(-1);
      // Read as another encoding, these bytes are any at all.
      const bytes = Buffer.concat([
        bytesOf(Float64Array.from([...odd, 1e300])),
        floats.subarray(-24_000),
      ]);
      expect(
        firstDifference(recode(encoding, 'f32le', bytes), inThrees(encoding, 'f32le', bytes)),
      ).toBe(-1);
    },
  );

  test('32-bit integers keep every bit when only the encoding changes', () => {
    const input = Int32Array.of(2 ** 31 - 1, -(2 ** 31), 0x12345679, -1);
    expect(recode('f64be', 's32le', recode('s32le', 'f64be', input))).toEqual(bytesOf(input));
  });

  test.each([
    ['mulaw', { 0x00: -32124, 0x80: 32124, 0xff: 0, 0xfe: 8 }],
    ['alaw', { 0x2a: -32256, 0xaa: 32256, 0xd5: 8, 0x55: -8 }],
  ])('%s has the values of G.711, and each comes back', (encoding, known) => {
    const linearBytes = recode(
      encoding,
      's16le',
      Uint8Array.from({ length: 256 }, (_, i) => i),
    );
    for (const [code, value] of Object.entries(known))
      expect(linearBytes.readInt16LE(code * 2)).toBe(value);
    const codes = recode('s16le', encoding, linearBytes);
    expect(recode(encoding, 's16le', codes)).toEqual(linearBytes);
    expect(recode(encoding, 'f32le', codes)).toEqual(recode('s16le', 'f32le', linearBytes));
  });

  test('overload is clipped, never wrapped, and NaN is silence', () => {
    const input = Float32Array.of(2, -2, NaN, Infinity, -Infinity, NaN, 1);
    const expected = Int16Array.of(32767, -32768, 0, 32767, -32768, 0, 32767);
    expect(recode('f32le', 's16le', input)).toEqual(bytesOf(expected));
  });
});

describe('channels', () => {
  const map = (from, channels, frame) => [
    ...floatsOf(
      convert({ ...format(8000, frame.length), ...from }, format(8000, channels), [
        Float32Array.from(frame),
      ]),
    ),
  ];

  test('mono goes to both front speakers, and stereo to mono is the mean', () => {
    expect(map({}, 6, [0.5])).toEqual([0.5, 0.5, 0, 0, 0, 0]);
    expect(map({}, 1, [0.5, 0.25])).toEqual([0.375]);
  });

  test('5.1 folds down by its layout and cannot clip', () => {
    const scale = 1 / (1 + Math.SQRT2);
    expect(map({}, 2, [0, 0, 1, 0, 0, 0])).toEqual([
      expect.closeTo(Math.SQRT1_2 * scale),
      expect.closeTo(Math.SQRT1_2 * scale),
    ]);
    expect(map({}, 2, [0, 0, 0, 0, 0, 1])).toEqual([0, expect.closeTo(Math.SQRT1_2 * scale)]);
    expect(map({}, 2, [1, 1, 1, 1, 1, 1])).toEqual([expect.closeTo(1), expect.closeTo(1)]);
  });

  test('a channel mask says where the channels belong', () => {
    expect(map({ channelMask: 0x13 }, 2, [0, 0, 1])[1]).toBe(0);
    expect(map({ channelMask: 0x603 }, 6, [0, 0, 0.5, 0.25])).toEqual([0, 0, 0, 0, 0.5, 0.25]);
  });
});

describe('resampling', () => {
  const pairs = [
    [44100, 48000],
    [48000, 44100],
    [8000, 48000],
    [22050, 48000],
    [24000, 48000],
    [96000, 8000],
    [44101, 47999],
    [1000, 48000],
    [768000, 44100],
  ];

  test.each(pairs)('%i to %i Hz is flat, in time, and clean to 120 dB', (from, to) => {
    const low = Math.min(from, to);
    for (const share of [0.02, 0.5, 0.8, 0.9]) {
      const hz = (share * low) / 2;
      const output = resample(from, to, sine(hz, from, Math.ceil((800 * from) / low)));
      const edge = Math.ceil((100 * to) / low);
      const fit = fitSine(output, hz, to, edge, output.length - edge);
      expect(fit.snrDb).toBeGreaterThan(120);
      expect(Math.abs(20 * Math.log10(fit.amplitude / 0.9))).toBeLessThan(0.1);
      expect(Math.abs(fit.phase)).toBeLessThan(1e-5);
    }
  });

  test.each([22051, 22100, 22300, 23000, 23900])('%i Hz does not fold back into 44.1 kHz', (hz) => {
    const output = resample(48000, 44100, sine(hz, 48000, 4000, 1));
    expect(20 * Math.log10(peakOf(output.subarray(200, -200)))).toBeLessThan(-120);
  });

  test.each([0.25, 0.999, 1.001, 1.25, 4])('at %f times the speed it is as clean', (speed) => {
    const output = resample(48000, 48000, sine(3000, 48000, 12000), speed);
    expect(output.length).toBe(Math.ceil(12000 / speed));
    expect(fitSine(output, 3000 * speed, 48000, 400, output.length - 400).snrDb).toBeGreaterThan(
      120,
    );
  });

  test('steering makes no click', () => {
    const converter = new Converter(format(48000), format(48000));
    const pieces = cut(sine(200, 48000, 48000), [480]).map((piece, i) => {
      converter.speed = 1 + 0.2 * Math.sin(i / 5);
      return converter.write(piece);
    });
    expect(largestStep(floatsOf(Buffer.concat(pieces)))).toBeLessThan(
      (0.9 * 2 * Math.PI * 241) / 48000,
    );
  });

  test('the SIMD filter agrees with a windowed sinc in plain TypeScript', () => {
    const bessel = (x, k = 1, term = 1) =>
      k > 40 ? 0 : term + bessel(x, k + 1, term * (x / (2 * k)) ** 2);
    const input = noise(900);
    for (const to of [48000, 48001]) {
      const output = floatsOf(convert(format(44100, 3), format(to, 3), [input]));
      const errors = output.map((sample, n) => {
        let sum = 0;
        for (let frame = 0; frame < 300; frame++) {
          const time = frame - (Math.floor(n / 3) * 44100) / to;
          if (Math.abs(time) >= 72) continue;
          const sinc = time === 0 ? 0.9405 : Math.sin(Math.PI * 0.9405 * time) / (Math.PI * time);
          sum +=
            (input[frame * 3 + (n % 3)] * sinc * bessel(13 * Math.sqrt(1 - (time / 72) ** 2))) /
            bessel(13);
        }
        return sample - sum;
      });
      expect(peakOf(errors)).toBeLessThan(1e-6);
    }
  });

  test('the length is exact, and the output the same however the input is cut', () => {
    const rate = fc.oneof(
      fc.constantFrom(8000, 22050, 44100, 48000),
      fc.integer({ min: 4000, max: 96000 }),
    );
    const channels = fc.integer({ min: 1, max: 6 });
    const sizes = fc.array(fc.integer({ min: 1, max: 9000 }), { minLength: 1 });
    const speed = fc.constantFrom(1, 1, 1.0003, 0.7);
    fc.assert(
      fc.property(
        rate,
        rate,
        channels,
        channels,
        fc.nat(6000),
        sizes,
        speed,
        (a, b, from, to, frames, cuts, pace) => {
          const formats = [format(a, from, 's24le'), format(b, to)];
          const input = recode('f32le', 's24le', noise(frames * from));
          const whole = convert(...formats, [input], pace);
          if (pace === 1) expect(whole.length / 4 / to).toBe(Math.ceil((frames * b) / a));
          expect(firstDifference(convert(...formats, cut(input, cuts), pace), whole)).toBe(-1);
        },
      ),
    );
  });
});

test.each([
  [undefined, /A format is needed/],
  [format(999), /rate must be a number from 1000 to 768000, not 999/],
  [format(44100.5), /whole number/],
  [format(8000, 33), /channels must be a number from 1 to 32/],
  [format(8000, 1, 's16el'), /Did you mean s16le\?/],
  [format(8000, 1, '\x1b[2J'), /"\\u001b\[2J"/],
])('a bad format is refused with its cause: %j', (bad, message) => {
  expect(() => checkFormat(bad)).toThrow(message);
});
