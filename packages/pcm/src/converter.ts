import { checkRange } from '@wavepipe/core';
import { asBytes, Framer } from './bytes.js';
import { Resampler } from './dsp/resampler.js';
import { encodingIndex, FLOAT, SCRATCH_SAMPLES, Workspace } from './dsp/workspace.js';
import { bytesPerFrame, checkFormat, type Format } from './format.js';

/** The range of a WaveOut's `playbackRate` and of a Converter's `speed`. Both shift the pitch. */
export const MIN_PLAYBACK_RATE = 0.25;
export const MAX_PLAYBACK_RATE = 4;

/**
 * Converts a stream of PCM to another rate, channel count and encoding. The output is the same
 * however the input is cut; it has no delay, and `ceil(frames × to.rate / from.rate)` frames.
 */
export class Converter {
  readonly from: Format;
  readonly to: Format;

  readonly #workspace = new Workspace();
  readonly #framer: Framer;
  readonly #blockFrames: number;
  #resampler: Resampler | undefined;
  #speed = 1;

  constructor(from: Format, to: Format) {
    this.from = checkFormat(from);
    this.to = checkFormat(to);
    this.#framer = new Framer(bytesPerFrame(this.from));
    this.#blockFrames = Math.floor(SCRATCH_SAMPLES / Math.max(from.channels, to.channels));
    // A change of encoding alone skips the float32 resampler, and so keeps all 32 or 64 bits.
    if (from.rate !== to.rate || from.channels !== to.channels)
      this.#resampler = this.#createResampler();
  }

  /**
   * How fast the input is played, from 0.25 to 4. The pitch changes with it. It can be set between
   * writes.
   */
  get speed(): number {
    return this.#speed;
  }

  set speed(speed: number) {
    this.#speed = checkRange('speed', speed, MIN_PLAYBACK_RATE, MAX_PLAYBACK_RATE);
    this.#resampler ??= this.#createResampler();
    this.#resampler.setPlaybackRate(speed);
  }

  /** Takes input, which may be split at any byte, and returns the output that it completes. */
  write(chunk: ArrayBufferView): Uint8Array {
    const input = this.#framer.push(asBytes(chunk));
    const frameBytes = bytesPerFrame(this.from);
    const resampler = this.#resampler;
    const output = this.#outputFor(input.length / frameBytes);
    let length = 0;

    for (let at = 0; at < input.length;) {
      const room = Math.min(
        resampler?.inputNeeded(this.#blockFrames) ?? Infinity,
        this.#blockFrames,
      );
      const block = input.subarray(at, at + room * frameBytes);
      const frames = block.length / frameBytes;
      at += block.length;
      if (resampler) {
        resampler.push(block, 0, frames);
        length = this.#pull(resampler, false, output, length);
      } else {
        this.#workspace.bytes.set(block, this.#workspace.floatScratch);
        length = this.#encode(encodingIndex(this.from.encoding), frames, output, length);
      }
    }
    return output.subarray(0, length);
  }

  /** Returns the rest of the output, and resets the converter for a new stream. */
  end(): Uint8Array {
    const resampler = this.#resampler;
    const output = this.#outputFor(0);
    const length = resampler ? this.#pull(resampler, true, output, 0) : 0;
    resampler?.reset();
    this.#framer.reset();
    return output.subarray(0, length);
  }

  /** @internal Allocates the memory for one result. */
  protected allocate(byteLength: number): Uint8Array {
    return new Uint8Array(byteLength);
  }

  #createResampler(): Resampler {
    return new Resampler(this.#workspace, {
      from: this.from,
      rate: this.to.rate,
      lanes: this.to.channels,
      maxPullFrames: this.#blockFrames,
      maxPlaybackRate: MAX_PLAYBACK_RATE,
    });
  }

  /** Allocates enough output for the input that the resampler holds, plus `frames` more. */
  #outputFor(frames: number): Uint8Array {
    const input = frames + (this.#resampler?.heldFrames ?? 0);
    const output = Math.ceil((input * this.to.rate) / (this.from.rate * this.#speed)) + 2;
    return this.allocate(output * bytesPerFrame(this.to));
  }

  #pull(resampler: Resampler, toTheEnd: boolean, output: Uint8Array, start: number): number {
    let length = start;
    for (let left = resampler.available(toTheEnd); left > 0; left -= this.#blockFrames) {
      const frames = Math.min(left, this.#blockFrames);
      resampler.pull(this.#workspace.floatScratch, frames);
      length = this.#encode(FLOAT, frames, output, length);
    }
    return length;
  }

  /** Appends the frames in the float scratch area to `output`, and returns its new length. */
  #encode(encoding: number, frames: number, output: Uint8Array, length: number): number {
    const { kernels, bytes, encodedScratch, floatScratch } = this.#workspace;
    const samples = frames * this.to.channels;
    kernels.transcode(
      encodedScratch,
      encodingIndex(this.to.encoding),
      floatScratch,
      encoding,
      samples,
    );
    const byteLength = frames * bytesPerFrame(this.to);
    output.set(bytes.subarray(encodedScratch, encodedScratch + byteLength), length);
    return length + byteLength;
  }
}
