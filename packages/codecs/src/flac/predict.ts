// Turns residuals into samples, in place: each is added to a weighted sum of the samples before it.
import type { Samples } from './bit-reader.js';

const { imul } = Math;

export const MAX_ORDER = 32;

/** `weights[0]` applies to the latest sample. The weights from `order` on are 0. */
export interface Predictor {
  readonly order: number;
  readonly weights: Int32Array;
  readonly shift: number;
}

/** The sums have at most 53 bits, so floats hold them exactly. */
function predictAny(samples: Samples, end: number, { order, weights, shift }: Predictor): void {
  const scale = 2 ** -shift;
  for (let i = order; i < end; i++) {
    let sum = 0;
    for (let j = 0; j < order; j++) sum += weights[j]! * samples[i - 1 - j]!;
    samples[i] = samples[i]! + Math.floor(sum * scale);
  }
}

// The common orders are unrolled, so that the weights and the latest samples stay in registers.
function predict8(
  samples: Int32Array,
  start: number,
  end: number,
  weights: Int32Array,
  shift: number,
): void {
  const c0 = weights[0]!;
  const c1 = weights[1]!;
  const c2 = weights[2]!;
  const c3 = weights[3]!;
  const c4 = weights[4]!;
  const c5 = weights[5]!;
  const c6 = weights[6]!;
  const c7 = weights[7]!;
  let s0 = samples[start - 1]!;
  let s1 = samples[start - 2]!;
  let s2 = samples[start - 3]!;
  let s3 = samples[start - 4]!;
  let s4 = samples[start - 5]!;
  let s5 = samples[start - 6]!;
  let s6 = samples[start - 7]!;
  let s7 = samples[start - 8]!;
  for (let i = start; i < end; i++) {
    const sum =
      imul(c0, s0) +
      imul(c1, s1) +
      imul(c2, s2) +
      imul(c3, s3) +
      imul(c4, s4) +
      imul(c5, s5) +
      imul(c6, s6) +
      imul(c7, s7);
    s7 = s6;
    s6 = s5;
    s5 = s4;
    s4 = s3;
    s3 = s2;
    s2 = s1;
    s1 = s0;
    samples[i] = s0 = (samples[i]! + (sum >> shift)) | 0;
  }
}

function predict12(
  samples: Int32Array,
  start: number,
  end: number,
  weights: Int32Array,
  shift: number,
): void {
  const c0 = weights[0]!;
  const c1 = weights[1]!;
  const c2 = weights[2]!;
  const c3 = weights[3]!;
  const c4 = weights[4]!;
  const c5 = weights[5]!;
  const c6 = weights[6]!;
  const c7 = weights[7]!;
  const c8 = weights[8]!;
  const c9 = weights[9]!;
  const c10 = weights[10]!;
  const c11 = weights[11]!;
  let s0 = samples[start - 1]!;
  let s1 = samples[start - 2]!;
  let s2 = samples[start - 3]!;
  let s3 = samples[start - 4]!;
  let s4 = samples[start - 5]!;
  let s5 = samples[start - 6]!;
  let s6 = samples[start - 7]!;
  let s7 = samples[start - 8]!;
  let s8 = samples[start - 9]!;
  let s9 = samples[start - 10]!;
  let s10 = samples[start - 11]!;
  let s11 = samples[start - 12]!;
  for (let i = start; i < end; i++) {
    const sum =
      imul(c0, s0) +
      imul(c1, s1) +
      imul(c2, s2) +
      imul(c3, s3) +
      imul(c4, s4) +
      imul(c5, s5) +
      imul(c6, s6) +
      imul(c7, s7) +
      imul(c8, s8) +
      imul(c9, s9) +
      imul(c10, s10) +
      imul(c11, s11);
    s11 = s10;
    s10 = s9;
    s9 = s8;
    s8 = s7;
    s7 = s6;
    s6 = s5;
    s5 = s4;
    s4 = s3;
    s3 = s2;
    s2 = s1;
    s1 = s0;
    samples[i] = s0 = (samples[i]! + (sum >> shift)) | 0;
  }
}

export function predict(samples: Samples, end: number, bits: number, predictor: Predictor): void {
  const { order, weights, shift } = predictor;
  if (order === 0) return;
  const largestSum = weights.reduce((sum, weight) => sum + Math.abs(weight), 0) * 2 ** (bits - 1);
  const width = order <= 8 ? 8 : 12;
  if (order > 12 || end <= width || largestSum >= 2 ** 31 || !(samples instanceof Int32Array))
    return predictAny(samples, end, predictor);
  predictAny(samples, width, predictor);
  (width === 8 ? predict8 : predict12)(samples, width, end, weights, shift);
}
