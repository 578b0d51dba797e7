import { KERNELS_BASE64 } from './kernels.generated.js';

/** A byte offset in a workspace's memory. */
export type Address = number;

/**
 * The exports of ../../assembly. Samples are float32 unless an encoding is named. A *lane* is one
 * channel's samples laid end to end; lanes lie `laneBytes` apart.
 */
export interface Kernels {
  readonly memory: { readonly buffer: ArrayBuffer; grow(pages: number): number };
  /** Converts `count` samples. An encoding is its index in ENCODINGS. */
  transcode(to: Address, toEncoding: number, from: Address, encoding: number, count: number): void;
  /** Turns interleaved frames into lanes, through `matrix` unless that is 0. */
  remix(
    to: Address,
    laneBytes: number,
    lanes: number,
    from: Address,
    channels: number,
    frames: number,
    matrix: Address,
  ): void;
  /** Turns lanes into interleaved frames. */
  interleave(to: Address, from: Address, laneBytes: number, lanes: number, frames: number): void;
  /** Fills a table with a low-pass filter. `cutoff` is a share of the input's Nyquist frequency. */
  designFilter(table: Address, rows: number, taps: number, cutoff: number, beta: number): void;
  /** Interpolates the table's row for a delay of `fraction` of a frame. */
  blendRow(to: Address, table: Address, rows: number, taps: number, fraction: number): void;
  /** Filters lanes into interleaved frames, with a table that has a row for every phase. */
  resampleExact(
    to: Address,
    from: Address,
    laneBytes: number,
    lanes: number,
    frames: number,
    table: Address,
    rows: number,
    taps: number,
    row: number,
    rowStep: number,
  ): void;
  /**
   * Like `resampleExact`, but interpolates a row for each frame, and so works at any ratio.
   * `motion` holds three float64: the phase, its step per output frame, and its units per input
   * frame.
   */
  resampleSteered(
    to: Address,
    from: Address,
    laneBytes: number,
    lanes: number,
    frames: number,
    table: Address,
    rows: number,
    taps: number,
    spareRow: Address,
    motion: Address,
  ): void;
  /** Downmixes and decimates: writes `length` sums, each over all channels of `stride` frames. */
  fold(to: Address, from: Address, length: number, lanes: number, stride: number): void;
  /** The start in `candidates`, from 0 to `last`, with the highest normalised correlation. */
  bestMatch(wanted: Address, candidates: Address, length: number, last: number): number;
  /**
   * Adds interleaved frames of one channel, or of `channels`, to a mix. `gains` holds left and right
   * before the first frame, left and right at the last, and the peak so far, which it raises.
   */
  mix(
    to: Address,
    channels: number,
    from: Address,
    lanes: number,
    frames: number,
    gains: Address,
  ): void;
  /** Keeps frames within ±1. `state` holds the gain (float32) and the hold (int32). */
  limit(
    samples: Address,
    channels: number,
    frames: number,
    state: Address,
    holdFrames: number,
    releaseFrames: number,
  ): void;
}

// Node's type declarations leave WebAssembly to the DOM's.
declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object) => { exports: Kernels };
};

let compiled: object | undefined;

/** A new instance of the kernels, with memory of its own. */
export function instantiateKernels(): Kernels {
  compiled ??= new WebAssembly.Module(Buffer.from(KERNELS_BASE64, 'base64'));
  return new WebAssembly.Instance(compiled).exports;
}
