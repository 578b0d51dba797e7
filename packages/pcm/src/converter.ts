import { checkRange } from '@wavepipe/core';
import { asBytes, Framer } from './bytes.js';
import { Stage } from './dsp/stage.js';
import { encodingIndex, FLOAT, SCRATCH_SAMPLES, Workspace } from './dsp/workspace.js';
import { bytesPerFrame, checkFormat, type Format } from './format.js';

/** The range of a converter's speed and of a handle's playback rate. */
export const MIN_SPEED = 0.25;
export const MAX_SPEED = 4;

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
  #stage: Stage | undefined;
  #speed = 1;

  constructor(from: Format, to: Format) {
    this.from = checkFormat(from);
    this.to = checkFormat(to);
    this.#framer = new Framer(bytesPerFrame(this.from));
    this.#blockFrames = Math.floor(SCRATCH_SAMPLES / Math.max(from.channels, to.channels));
    // A change of encoding alone skips the float32 stage, and so keeps all 32 or 64 bits.
    if (from.rate !== to.rate || from.channels !== to.channels) this.#stage = this.#createStage();
  }

  /** How fast the input is played, from 0.25 to 4. It can be steered between writes. */
  get speed(): number {
    return this.#speed;
  }

  set speed(speed: number) {
    this.#speed = checkRange('speed', speed, MIN_SPEED, MAX_SPEED);
    this.#stage ??= this.#createStage();
    this.#stage.setSpeed(speed);
  }

  /** Takes input, cut anywhere, and returns the output that it completes. */
  write(chunk: ArrayBufferView): Uint8Array {
    const input = this.#framer.push(asBytes(chunk));
    const frameBytes = bytesPerFrame(this.from);
    const stage = this.#stage;
    const output = this.#outputFor(input.length / frameBytes);
    let length = 0;

    for (let at = 0; at < input.length;) {
      const room = Math.min(stage?.shortOf(this.#blockFrames) ?? Infinity, this.#blockFrames);
      const block = input.subarray(at, at + room * frameBytes);
      const frames = block.length / frameBytes;
      at += block.length;
      if (stage) {
        stage.push(block, 0, frames);
        length = this.#pull(stage, false, output, length);
      } else {
        this.#workspace.bytes.set(block, this.#workspace.floatScratch);
        length = this.#encode(encodingIndex(this.from.encoding), frames, output, length);
      }
    }
    return output.subarray(0, length);
  }

  /** Returns the rest of the output. The converter is then as new. */
  end(): Uint8Array {
    const stage = this.#stage;
    const output = this.#outputFor(0);
    const length = stage ? this.#pull(stage, true, output, 0) : 0;
    stage?.reset();
    this.#framer.reset();
    return output.subarray(0, length);
  }

  /** @internal The memory for one result. */
  protected allocate(byteLength: number): Uint8Array {
    return new Uint8Array(byteLength);
  }

  #createStage(): Stage {
    return new Stage(this.#workspace, {
      from: this.from,
      rate: this.to.rate,
      lanes: this.to.channels,
      maxPullFrames: this.#blockFrames,
      maxSpeed: MAX_SPEED,
    });
  }

  /** Room for all that the stage holds and `frames` more. */
  #outputFor(frames: number): Uint8Array {
    const input = frames + (this.#stage?.heldFrames ?? 0);
    const output = Math.ceil((input * this.to.rate) / (this.from.rate * this.#speed)) + 2;
    return this.allocate(output * bytesPerFrame(this.to));
  }

  #pull(stage: Stage, toTheEnd: boolean, output: Uint8Array, start: number): number {
    let length = start;
    for (let left = stage.available(toTheEnd); left > 0; left -= this.#blockFrames) {
      const frames = Math.min(left, this.#blockFrames);
      stage.pull(this.#workspace.floatScratch, frames);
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
