// Signals and measurements that tests in every package share.

export const floatsOf = (bytes) => new Float32Array(Uint8Array.from(bytes).buffer);

export const bytesOf = (array) => Buffer.from(array.buffer, array.byteOffset, array.byteLength);

export function sine(hz, rate, frames, amplitude = 0.9) {
  return Float32Array.from(
    { length: frames },
    (_, i) => amplitude * Math.sin((2 * Math.PI * hz * i) / rate),
  );
}

/** A seeded source of numbers from 0 up to 1. */
export function random(seed) {
  let state = seed;
  return () => (state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32;
}

export function noise(length, seed = 1, amplitude = 1) {
  const next = random(seed);
  return Float32Array.from({ length }, () => (next() * 2 - 1) * amplitude);
}

/** Cuts bytes into pieces whose sizes go round `sizes`. */
export function cut(bytes, sizes) {
  const pieces = [];
  for (let at = 0, i = 0; at < bytes.length; i++) {
    const size = sizes[i % sizes.length];
    pieces.push(bytes.subarray(at, at + size));
    at += size;
  }
  return pieces;
}

/** Fits a sine of `hz` to samples: its amplitude and phase, and how far down the rest is. */
export function fitSine(samples, hz, rate, from = 0, to = samples.length) {
  const step = (2 * Math.PI * hz) / rate;
  let [ss, cc, sc, xs, xc] = [0, 0, 0, 0, 0];
  for (let i = from; i < to; i++) {
    const [s, c] = [Math.sin(step * i), Math.cos(step * i)];
    ss += s * s;
    cc += c * c;
    sc += s * c;
    xs += samples[i] * s;
    xc += samples[i] * c;
  }
  const a = (xs * cc - xc * sc) / (ss * cc - sc * sc);
  const b = (xc * ss - xs * sc) / (ss * cc - sc * sc);
  let rest = 0;
  for (let i = from; i < to; i++)
    rest += (samples[i] - a * Math.sin(step * i) - b * Math.cos(step * i)) ** 2;
  const amplitude = Math.hypot(a, b);
  const snrDb = 10 * Math.log10(((amplitude ** 2 / 2) * (to - from)) / rest);
  return { amplitude, phase: Math.atan2(b, a), snrDb };
}

export function largestStep(samples) {
  let largest = 0;
  for (let i = 1; i < samples.length; i++)
    largest = Math.max(largest, Math.abs(samples[i] - samples[i - 1]));
  return largest;
}

export const peakOf = (samples) =>
  samples.reduce((peak, sample) => Math.max(peak, Math.abs(sample)), 0);

/** Compares long arrays quickly: the index of the first difference, or -1. */
export function firstDifference(a, b) {
  for (let i = 0; i < Math.max(a.length, b.length); i++) if (a[i] !== b[i]) return i;
  return -1;
}
