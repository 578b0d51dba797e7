import { SCRATCH_SAMPLES, Workspace } from '@wavepipe/pcm';
import type { SampleCallback } from './packages.js';

/** Collects a decoder's planar output as interleaved float32, in one reused buffer. */
export class Interleaver {
  /** The number of frames in the buffer. */
  frames = 0;

  readonly #order: readonly number[];
  readonly #gain: number;
  readonly #workspace = new Workspace();
  #address = 0;
  #capacityBytes = 0;

  /** `order` gives, for each output channel, its index in the decoder's output. */
  constructor(order: readonly number[], gain = 1) {
    this.#order = order;
    this.#gain = gain;
  }

  readonly add: SampleCallback = (channels, frames) => {
    const order = this.#order;
    const frameBytes = 4 * order.length;
    this.#reserve((this.frames + frames) * frameBytes);
    const { floats, floatScratch, kernels } = this.#workspace;
    const maxFrames = Math.floor(SCRATCH_SAMPLES / order.length);
    for (let done = 0; done < frames; done += maxFrames) {
      const count = Math.min(frames - done, maxFrames);
      for (let plane = 0; plane < order.length; plane++) {
        const channel = channels[order[plane]!]!;
        floats.set(
          count === frames ? channel : channel.subarray(done, done + count),
          floatScratch / 4 + plane * count,
        );
      }
      kernels.interleave(
        this.#address + this.frames * frameBytes,
        floatScratch,
        count * 4,
        order.length,
        count,
      );
      this.frames += count;
    }
  };

  /**
   * Empties the buffer and returns frames `start` to `end`, which are valid until the next `add`.
   */
  take(start: number, end: number): Uint8Array {
    const { bytes, floats } = this.#workspace;
    const frameBytes = 4 * this.#order.length;
    const [from, to] = [this.#address, this.#address + this.frames * frameBytes];
    this.frames = 0;
    if (this.#gain !== 1) for (let i = from / 4; i < to / 4; i++) floats[i]! *= this.#gain;
    return bytes
      .subarray(from, to)
      .subarray(Math.max(start, 0) * frameBytes, Math.max(end, 0) * frameBytes);
  }

  #reserve(byteLength: number): void {
    if (byteLength <= this.#capacityBytes) return;
    const old = this.#address;
    this.#address = this.#workspace.allocate(2 * byteLength);
    this.#workspace.bytes.copyWithin(this.#address, old, old + this.#capacityBytes);
    this.#workspace.free(old);
    this.#capacityBytes = 2 * byteLength;
  }
}
