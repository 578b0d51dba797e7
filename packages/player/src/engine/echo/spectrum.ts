import { ECHO_FRAMES } from '../../shared/echo-ring.js';

/** The audio is analysed at a sixth of its rate, which is 8 kHz, in windows of 32 ms. */
const DECIMATION = 6;
const SIZE = 256;
const STEP = ECHO_FRAMES / DECIMATION;
export const BINS = SIZE / 2;

const table = (valueAt: (i: number) => number) =>
  Float64Array.from({ length: SIZE }, (_, i) => valueAt(i));
const COSINES = table((i) => Math.cos((2 * Math.PI * i) / SIZE));
const SINES = table((i) => -Math.sin((2 * Math.PI * i) / SIZE));
/** A Hann window, scaled so that the bins add up to the signal's mean power. */
const WINDOW = table(
  (i) => (1 - Math.cos((2 * Math.PI * (i + 0.5)) / SIZE)) / (SIZE * Math.sqrt(0.75)),
);
const BIT_REVERSED = table((i) =>
  Number.parseInt([...i.toString(2).padStart(8, '0')].reverse().join(''), 2),
);

const real = new Float64Array(SIZE);
const imaginary = new Float64Array(SIZE);

/** A radix-2 FFT in place. The input must be in bit-reversed order. */
function transform(): void {
  for (let half = 1; half < SIZE; half *= 2) {
    for (let k = 0; k < half; k++) {
      const cosine = COSINES[(k * BINS) / half]!;
      const sine = SINES[(k * BINS) / half]!;
      for (let a = k, b = k + half; b < SIZE; a += 2 * half, b += 2 * half) {
        const x = real[b]! * cosine - imaginary[b]! * sine;
        const y = real[b]! * sine + imaginary[b]! * cosine;
        real[b] = real[a]! - x;
        imaginary[b] = imaginary[a]! - y;
        real[a]! += x;
        imaginary[a]! += y;
      }
    }
  }
}

/** The power spectrum of the most recent 32 ms of a signal. */
export class Spectrum {
  readonly power = new Float64Array(BINS);
  readonly #recent = new Float64Array(SIZE);

  /** Adds the signal's next block, and updates `power`. */
  add(block: Float32Array): void {
    const recent = this.#recent;
    recent.copyWithin(0, STEP);
    // A plain mean lets high frequencies alias, which does no harm: every signal's alias alike.
    for (let i = 0; i < STEP; i++) {
      let sum = 0;
      for (let k = 0; k < DECIMATION; k++) sum += block[i * DECIMATION + k]!;
      recent[SIZE - STEP + i] = sum / DECIMATION;
    }
    for (let i = 0; i < SIZE; i++) real[BIT_REVERSED[i]!] = recent[i]! * WINDOW[i]!;
    imaginary.fill(0);
    transform();
    for (let bin = 0; bin < BINS; bin++) this.power[bin] = real[bin]! ** 2 + imaginary[bin]! ** 2;
  }
}
