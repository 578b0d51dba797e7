import type { Sink } from './packages.js';

/** Gathers what a decoder gives as interleaved float32, in one buffer that is used again. */
export class Interleaver {
  /** How many it holds. */
  frames = 0;

  readonly #order: readonly number[];
  readonly #gain: number;
  #samples = new Float32Array(0);

  /** `order` has, for each channel that comes out, its place among the decoder's. */
  constructor(order: readonly number[], gain = 1) {
    this.#order = order;
    this.#gain = gain;
  }

  readonly add: Sink = (channels, frames) => {
    const step = this.#order.length;
    const start = this.frames * step;
    this.frames += frames;
    if (this.frames * step > this.#samples.length) {
      const larger = new Float32Array(2 * this.frames * step);
      larger.set(this.#samples);
      this.#samples = larger;
    }
    const [samples, gain] = [this.#samples, this.#gain];
    for (let place = 0; place < step; place++) {
      const channel = channels[this.#order[place]!]!;
      for (let i = 0, at = start + place; i < frames; i++, at += step)
        samples[at] = channel[i]! * gain;
    }
  };

  /** Empties it, and gives the frames from `start` to `end`. They are good until the next `add`. */
  take(start: number, end: number): Uint8Array {
    const frameBytes = 4 * this.#order.length;
    const bytes = new Uint8Array(this.#samples.buffer, 0, this.frames * frameBytes);
    this.frames = 0;
    return bytes.subarray(Math.max(start, 0) * frameBytes, Math.max(end, 0) * frameBytes);
  }
}
