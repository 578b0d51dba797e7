import { copyBytes } from '../bytes.js';
import { channelMatrix } from '../channels.js';
import { bytesPerFrame, type Format } from '../format.js';
import { Filter, tapsFor } from './filter.js';
import type { Address } from './kernels.js';
import { encodingIndex, FLOAT, SCRATCH_SAMPLES, type Workspace } from './workspace.js';

/**
 * Steps are multiples of this, so that their sums are exact and the sizes of blocks cannot change
 * the output.
 */
const STEP_GRAIN = 2 ** -16;

/**
 * Up to this playback rate, the filter for a rate of 1 still keeps aliases out of the pass band.
 */
export const MAX_TRIM_RATE = 1.005;

// The terms of `load`, from profiles. Interpolating a row costs as much as filtering three lanes.
const FIXED_LOAD = 18;
const SAMPLES_PER_LOAD = 4000;
const PRODUCTS_PER_LOAD = 91_000;
const BLEND_LANES = 3;

export interface ResamplerOptions {
  readonly from: Format;
  /** The rate and the number of channels that come out. */
  readonly rate: number;
  readonly lanes: number;
  /** The weights of the input's channels, with a row for each lane. Default: by their speakers. */
  readonly weights?: number[][];
  /** The most frames that one `pull` takes. */
  readonly maxPullFrames: number;
  /** The highest value that `setPlaybackRate` will be given. */
  readonly maxPlaybackRate: number;
}

function gcd(a: number, b: number): number {
  return b === 0 ? a : gcd(b, a % b);
}

/**
 * The playback rate to design the filter for. It is rounded up, so that a gradual change needs few
 * filters.
 */
function filterRate(playbackRate: number): number {
  return playbackRate <= MAX_TRIM_RATE ? 1 : 2 ** (Math.ceil(Math.log2(playbackRate) * 16) / 16);
}

/**
 * Converts PCM of any format to float frames at another rate and channel count, with a polyphase
 * filter. Output frame `n` is the input at time `n / rate`, so there is no delay to allow for. Only
 * the constructor and `setPlaybackRate` allocate.
 */
export class Resampler {
  readonly lanes: number;
  /**
   * An estimate of the CPU cost, with the mixing. A stream of 24 kHz mono played at 48 kHz is 100.
   */
  load = 0;

  readonly #workspace: Workspace;
  readonly #from: Format;
  readonly #encoding: number;
  readonly #frameBytes: number;
  readonly #matrix: Address = 0;

  // Each lane (one channel) holds `#margin` past frames for the filter, the input, and room to look
  // ahead.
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
  #filterRate = 0;

  constructor(
    workspace: Workspace,
    { from, rate, lanes, weights, maxPullFrames, maxPlaybackRate }: ResamplerOptions,
  ) {
    this.lanes = lanes;
    this.#workspace = workspace;
    this.#from = from;
    this.#encoding = encodingIndex(from.encoding);
    this.#frameBytes = bytesPerFrame(from);
    this.#rate = rate;
    this.#phaseGrain = gcd(from.rate, rate);
    this.#step = from.rate;

    const ratio = from.rate / rate;
    this.#margin = tapsFor(ratio * filterRate(maxPlaybackRate)) / 2;
    this.#capacity =
      2 * this.#margin + Math.ceil((maxPullFrames + 1) * ratio * maxPlaybackRate) + 2;
    this.#laneBytes = (this.#capacity + this.#margin) * 4;
    this.#samples = workspace.allocate(this.#laneBytes * lanes);
    this.#index = this.#filled = this.#margin;

    const matrix = (weights ?? channelMatrix(from, lanes))?.flat();
    if (matrix) {
      this.#matrix = workspace.allocate(matrix.length * 4);
      workspace.floats.set(matrix, this.#matrix / 4);
    }
    this.setPlaybackRate(1);
  }

  /** Input frames that have been pushed and that the output has not passed yet. */
  get heldFrames(): number {
    return Math.max(this.#filled - this.#index, 0);
  }

  /**
   * Plays the input this many times as fast from the next output frame on, which shifts its pitch.
   */
  setPlaybackRate(playbackRate: number): void {
    this.#step = Math.round((this.#from.rate * playbackRate) / STEP_GRAIN) * STEP_GRAIN;
    if (!this.#isPlainCopy()) this.#chooseFilter(filterRate(playbackRate));
    const isExact = this.#filter?.exactTable && playbackRate === 1;
    const products =
      2 * this.#lookAhead() * (this.lanes + (isExact ? 0 : BLEND_LANES)) * this.#rate;
    const samples = this.#step * this.#from.channels;
    this.load =
      Math.round(FIXED_LOAD + samples / SAMPLES_PER_LOAD + products / PRODUCTS_PER_LOAD) | 0;
  }

  /** How many more input frames are needed before `frames` can be pulled. */
  inputNeeded(frames: number): number {
    const last = this.#index + Math.floor((this.#phase + (frames - 1) * this.#step) / this.#rate);
    return Math.max(last + 1 + this.#lookAhead() - this.#filled, 0) | 0;
  }

  /**
   * How many frames can be pulled. With `toTheEnd`, the input is taken to be followed by silence.
   */
  available(toTheEnd: boolean): number {
    const frames = this.#filled - this.#index - (toTheEnd ? 0 : this.#lookAhead());
    return Math.max(Math.ceil((frames * this.#rate - this.#phase) / this.#step), 0) | 0;
  }

  /**
   * Takes up to `inputNeeded(maxPullFrames)` frames of input. Given a DataView, it does not allocate.
   */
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
   * input, it sees the start of `next` if that has the same rates and channels, and otherwise
   * silence.
   */
  pull(to: Address, frames: number, next?: Resampler): void {
    const { kernels } = this.#workspace;
    const filter = this.#filter;
    if (!filter || this.#isPlainCopy()) {
      kernels.interleave(to, this.#samples + this.#index * 4, this.#laneBytes, this.lanes, frames);
    } else {
      if (this.inputNeeded(frames) > 0) this.#fillAhead(next);
      this.#runFilter(filter, to, frames);
    }
    const phase = this.#phase + frames * this.#step;
    const whole = Math.floor(phase / this.#rate) | 0;
    this.#index += whole;
    this.#phase = phase - whole * this.#rate;
  }

  /** Carries on from where `previous` ended, so that one sound cut in two is resampled as one. */
  follow(previous: Resampler): void {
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

  #chooseFilter(playbackRate: number): void {
    if (playbackRate === this.#filterRate) return;
    const ratio = (this.#from.rate * playbackRate) / this.#rate;
    const phases = playbackRate === 1 ? this.#rate / this.#phaseGrain : 0;
    const filter = Filter.acquire(this.#workspace, ratio, phases);
    this.#filter?.release();
    this.#filter = filter;
    this.#filterRate = playbackRate;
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

  #matches(other: Resampler): boolean {
    return (
      other.#from.rate === this.#from.rate &&
      other.#rate === this.#rate &&
      other.lanes === this.lanes &&
      other.#margin === this.#margin
    );
  }

  #fillAhead(next: Resampler | undefined): void {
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

  #copyLanes(at: number, source: Resampler, start: number, frames: number): void {
    for (let lane = 0; lane < this.lanes; lane++) {
      const to = this.#samples + lane * this.#laneBytes + at * 4;
      const from = source.#samples + lane * source.#laneBytes + start * 4;
      this.#workspace.bytes.copyWithin(to, from, from + frames * 4);
    }
  }
}
