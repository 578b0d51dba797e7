import { copyBytes } from '../bytes.js';
import { channelMatrix } from '../channels.js';
import { bytesPerFrame, type Format } from '../format.js';
import { Filter, tapsFor } from './filter.js';
import type { Address } from './kernels.js';
import { encodingIndex, FLOAT, SCRATCH_SAMPLES, type Workspace } from './workspace.js';

/** Steps are multiples of this, so that sums of them are exact and cuts cannot change the output. */
const STEP_GRAIN = 2 ** -16;

/** Up to this speed, the filter for the plain ratio still keeps aliases out of the pass band. */
export const MAX_TRIM_SPEED = 1.005;

// What a second of sound costs, from profiles. Blending a row is as dear as filtering three lanes.
const FIXED_LOAD = 18;
const SAMPLES_PER_LOAD = 4000;
const PRODUCTS_PER_LOAD = 91_000;
const BLEND_LANES = 3;

export interface StageOptions {
  readonly from: Format;
  /** The rate and the number of channels that come out. */
  readonly rate: number;
  readonly lanes: number;
  /** The most frames that one `pull` takes. */
  readonly maxPullFrames: number;
  /** The most that `setSpeed` will be given. */
  readonly maxSpeed: number;
}

function gcd(a: number, b: number): number {
  return b === 0 ? a : gcd(b, a % b);
}

/** The speed that the filter is designed for: in steps, so that a glide needs few filters. */
function filterSpeed(speed: number): number {
  return speed <= MAX_TRIM_SPEED ? 1 : 2 ** (Math.ceil(Math.log2(speed) * 16) / 16);
}

/**
 * PCM of any format goes in, and float frames at another rate and channel count come out: decoder,
 * channel map and polyphase resampler. Output frame `n` is the input at time `n / rate`, so there
 * is no delay to allow for. Only the constructor and `setSpeed` allocate.
 */
export class Stage {
  readonly lanes: number;
  /** An estimate of its work, with the mixing. A stream of 24 kHz mono played at 48 kHz is 100. */
  load = 0;

  readonly #workspace: Workspace;
  readonly #from: Format;
  readonly #encoding: number;
  readonly #frameBytes: number;
  readonly #matrix: Address = 0;

  // Each lane holds the past that the filter looks back on, the input, and room to look ahead.
  readonly #samples: Address;
  readonly #laneBytes: number;
  readonly #margin: number;
  readonly #capacity: number;
  #filled: number;

  // The next output frame lies at input frame `#index + #phase / #rate`.
  readonly #rate: number;
  readonly #phaseGrain: number;
  #index: number;
  #phase = 0;
  #step: number;

  #filter: Filter | undefined;
  #filterSpeed = 0;

  constructor(workspace: Workspace, { from, rate, lanes, maxPullFrames, maxSpeed }: StageOptions) {
    this.lanes = lanes;
    this.#workspace = workspace;
    this.#from = from;
    this.#encoding = encodingIndex(from.encoding);
    this.#frameBytes = bytesPerFrame(from);
    this.#rate = rate;
    this.#phaseGrain = gcd(from.rate, rate);
    this.#step = from.rate;

    const ratio = from.rate / rate;
    this.#margin = tapsFor(ratio * filterSpeed(maxSpeed)) / 2;
    this.#capacity = 2 * this.#margin + Math.ceil((maxPullFrames + 1) * ratio * maxSpeed) + 2;
    this.#laneBytes = (this.#capacity + this.#margin) * 4;
    this.#samples = workspace.allocate(this.#laneBytes * lanes);
    this.#index = this.#filled = this.#margin;

    const matrix = channelMatrix(from, lanes)?.flat();
    if (matrix) {
      this.#matrix = workspace.allocate(matrix.length * 4);
      workspace.floats.set(matrix, this.#matrix / 4);
    }
    this.setSpeed(1);
  }

  /** Input frames that have been pushed and that the output has not passed yet. */
  get heldFrames(): number {
    return Math.max(this.#filled - this.#index, 0);
  }

  /** Plays the input `speed` times as fast, from the next output frame on. */
  setSpeed(speed: number): void {
    this.#step = Math.round((this.#from.rate * speed) / STEP_GRAIN) * STEP_GRAIN;
    if (!this.#isPlainCopy()) this.#chooseFilter(filterSpeed(speed));
    const isExact = this.#filter?.exactTable && speed === 1;
    const products =
      2 * this.#lookAhead() * (this.lanes + (isExact ? 0 : BLEND_LANES)) * this.#rate;
    const samples = this.#step * this.#from.channels;
    this.load =
      Math.round(FIXED_LOAD + samples / SAMPLES_PER_LOAD + products / PRODUCTS_PER_LOAD) | 0;
  }

  /** How many more input frames it takes before `frames` can be pulled. */
  shortOf(frames: number): number {
    const last = this.#index + Math.floor((this.#phase + (frames - 1) * this.#step) / this.#rate);
    return Math.max(last + 1 + this.#lookAhead() - this.#filled, 0) | 0;
  }

  /** How many frames can be pulled. `toTheEnd` counts on silence after the input. */
  available(toTheEnd: boolean): number {
    const frames = this.#filled - this.#index - (toTheEnd ? 0 : this.#lookAhead());
    return Math.max(Math.ceil((frames * this.#rate - this.#phase) / this.#step), 0) | 0;
  }

  /** Takes input. `frames` is at most `shortOf(maxPullFrames)`. From a DataView it makes no garbage. */
  push(bytes: Uint8Array | DataView, start: number, frames: number): void {
    if (this.#filled + frames > this.#capacity) this.#compact();
    const { kernels, encodedScratch, floatScratch } = this.#workspace;
    const { channels } = this.#from;
    const most = (SCRATCH_SAMPLES / channels) | 0;

    for (let done = 0; done < frames; done += most) {
      const count = Math.min(frames - done, most);
      this.#load(bytes, start + done * this.#frameBytes, count * this.#frameBytes);
      kernels.transcode(floatScratch, FLOAT, encodedScratch, this.#encoding, count * channels);
      const to = this.#samples + this.#filled * 4;
      kernels.remix(to, this.#laneBytes, this.lanes, floatScratch, channels, count, this.#matrix);
      this.#filled += count;
    }
  }

  /**
   * Writes interleaved frames, at most `available(true)` of them. Where the filter looks past the
   * input it sees the start of `next`, if that can follow this stage, and otherwise silence.
   */
  pull(to: Address, frames: number, next?: Stage): void {
    const { kernels } = this.#workspace;
    const filter = this.#filter;
    if (!filter || this.#isPlainCopy()) {
      kernels.interleave(to, this.#samples + this.#index * 4, this.#laneBytes, this.lanes, frames);
    } else {
      if (this.shortOf(frames) > 0) this.#fillAhead(next);
      this.#runFilter(filter, to, frames);
    }
    const phase = this.#phase + frames * this.#step;
    const whole = Math.floor(phase / this.#rate) | 0;
    this.#index += whole;
    this.#phase = phase - whole * this.#rate;
  }

  /** Carries on from where `previous` ended, so that one sound cut in two is resampled as one. */
  follow(previous: Stage): void {
    if (!this.#matches(previous) || this.#index !== this.#margin) return;
    this.#copyLanes(0, previous, previous.#filled - this.#margin, this.#margin);
    this.#index += Math.max(previous.#index - previous.#filled, 0);
    this.#phase = previous.#phase;
  }

  /** Forgets all input. */
  reset(): void {
    this.#workspace.bytes.fill(0, this.#samples, this.#samples + this.#laneBytes * this.lanes);
    this.#index = this.#filled = this.#margin;
    this.#phase = 0;
  }

  /** Gives the memory back to the workspace. */
  free(): void {
    this.#filter?.release();
    this.#workspace.free(this.#samples);
    this.#workspace.free(this.#matrix);
  }

  #isPlainCopy(): boolean {
    return this.#step === this.#rate && this.#phase === 0 && this.#from.rate === this.#rate;
  }

  #lookAhead(): number {
    return !this.#filter || this.#isPlainCopy() ? 0 : this.#filter.taps >> 1;
  }

  #chooseFilter(speed: number): void {
    if (speed === this.#filterSpeed) return;
    const ratio = (this.#from.rate * speed) / this.#rate;
    const phases = speed === 1 ? this.#rate / this.#phaseGrain : 0;
    const filter = Filter.acquire(this.#workspace, ratio, phases);
    this.#filter?.release();
    this.#filter = filter;
    this.#filterSpeed = speed;
  }

  #load(bytes: Uint8Array | DataView, start: number, count: number): void {
    const { view, encodedScratch } = this.#workspace;
    if (bytes instanceof DataView) copyBytes(view, encodedScratch, bytes, start, count);
    else this.#workspace.bytes.set(bytes.subarray(start, start + count), encodedScratch);
  }

  #runFilter(
    { table, rows, taps, exactTable, spareRow }: Filter,
    to: Address,
    frames: number,
  ): void {
    const { kernels, doubles, argumentScratch } = this.#workspace;
    const { lanes } = this;
    const laneBytes = this.#laneBytes;
    const from = this.#samples + (this.#index - (taps >> 1) + 1) * 4;
    const grain = this.#phaseGrain;

    if (exactTable && this.#step === this.#from.rate && this.#phase % grain === 0) {
      const phases = (this.#rate / grain) | 0;
      const row = (this.#phase / grain) | 0;
      const rowStep = (this.#step / grain) | 0;
      kernels.resampleExact(
        to,
        from,
        laneBytes,
        lanes,
        frames,
        exactTable,
        phases,
        taps,
        row,
        rowStep,
      );
      return;
    }
    const motion = argumentScratch >> 3;
    doubles[motion] = this.#phase;
    doubles[motion + 1] = this.#step;
    doubles[motion + 2] = this.#rate;
    kernels.resampleSteered(
      to,
      from,
      laneBytes,
      lanes,
      frames,
      table,
      rows,
      taps,
      spareRow,
      argumentScratch,
    );
  }

  #matches(other: Stage): boolean {
    return (
      other.#from.rate === this.#from.rate &&
      other.#rate === this.#rate &&
      other.lanes === this.lanes &&
      other.#margin === this.#margin
    );
  }

  #fillAhead(next: Stage | undefined): void {
    for (let lane = 0; lane < this.lanes; lane++) {
      const end = this.#samples + lane * this.#laneBytes + this.#filled * 4;
      this.#workspace.bytes.fill(0, end, end + this.#margin * 4);
    }
    if (!next || !this.#matches(next)) return;
    this.#copyLanes(this.#filled, next, next.#index, Math.min(next.heldFrames, this.#margin));
  }

  #compact(): void {
    const start = Math.min(this.#index, this.#filled) - this.#margin;
    this.#copyLanes(0, this, start, this.#filled - start);
    this.#index -= start;
    this.#filled -= start;
  }

  #copyLanes(at: number, source: Stage, start: number, frames: number): void {
    for (let lane = 0; lane < this.lanes; lane++) {
      const to = this.#samples + lane * this.#laneBytes + at * 4;
      const from = source.#samples + lane * source.#laneBytes + start * 4;
      this.#workspace.bytes.copyWithin(to, from, from + frames * 4);
    }
  }
}
