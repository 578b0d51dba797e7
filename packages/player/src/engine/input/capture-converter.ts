import {
  type Address,
  bytesPerFrame,
  encodingIndex,
  FLOAT,
  type Format,
  SCRATCH_SAMPLES,
  Stage,
  type Workspace,
} from '@wavepipe/pcm';
import type { Capture } from './capture.js';

/** Takes frames from the workspace's encoded scratch area, and knows the time of the first. */
export interface FrameSink {
  nextMs: number;
  put(frames: number): void;
}

/** Turns what a feed gives into one listener's format. Only a new format of the feed's allocates. */
export class CaptureConverter {
  readonly #workspace: Workspace;
  readonly #to: Format;
  readonly #encoding: number;
  readonly #sink: FrameSink;
  #from: Format | undefined;
  #fromEncoding = 0;
  #frameBytes = 0;
  #blockFrames = 0;
  /** A change of encoding alone needs none, and so keeps all 32 or 64 bits. */
  #stage: Stage | undefined;

  constructor(workspace: Workspace, to: Format, sink: FrameSink) {
    this.#workspace = workspace;
    this.#to = to;
    this.#encoding = encodingIndex(to.encoding);
    this.#sink = sink;
  }

  /** Converts the frames of a capture from `start` to `end`. */
  convert(capture: Capture, start: number, end: number): void {
    if (capture.format !== this.#from) this.#bind(capture.format);
    const stage = this.#stage;
    const heldFrames = stage?.heldFrames ?? 0;
    this.#sink.nextMs = capture.atMs + ((start - heldFrames) * 1000) / capture.format.rate;
    for (let at = start; at < end;) {
      const frames = Math.min(
        end - at,
        stage ? stage.shortOf(this.#blockFrames) : this.#blockFrames,
      );
      const address = capture.address + at * this.#frameBytes;
      at += frames;
      if (!stage) this.#encode(address, this.#fromEncoding, frames);
      else {
        stage.push(this.#workspace.view, address, frames);
        this.#drain(stage, false);
      }
    }
  }

  /** Gives out what the resampler still holds. What comes next is a new sound. */
  end(): void {
    if (!this.#stage) return;
    this.#drain(this.#stage, true);
    this.#stage.reset();
  }

  free(): void {
    this.#stage?.free();
    this.#stage = undefined;
  }

  #bind(from: Format): void {
    const { rate, channels } = this.#to;
    this.end();
    this.free();
    this.#from = from;
    this.#fromEncoding = encodingIndex(from.encoding);
    this.#frameBytes = bytesPerFrame(from);
    this.#blockFrames = Math.min((SCRATCH_SAMPLES / channels) | 0, Math.ceil(rate / 25));
    if (from.rate === rate && from.channels === channels) return;
    this.#stage = new Stage(this.#workspace, {
      from,
      rate,
      lanes: channels,
      maxPullFrames: this.#blockFrames,
      maxSpeed: 1,
    });
  }

  #drain(stage: Stage, toTheEnd: boolean): void {
    const { floatScratch } = this.#workspace;
    for (let left = stage.available(toTheEnd); left > 0; left -= this.#blockFrames) {
      const frames = Math.min(left, this.#blockFrames);
      stage.pull(floatScratch, frames);
      this.#encode(floatScratch, FLOAT, frames);
    }
  }

  #encode(from: Address, encoding: number, frames: number): void {
    const { kernels, encodedScratch } = this.#workspace;
    kernels.transcode(encodedScratch, this.#encoding, from, encoding, frames * this.#to.channels);
    this.#sink.put(frames);
  }
}
