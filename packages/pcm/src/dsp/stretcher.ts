import { framesIn } from '@wavepipe/core';
import type { Address } from './kernels.js';
import type { Workspace } from './workspace.js';

/** Windows are two hops long. Longer ones make speech echo, and shorter ones roughen low voices. */
const HOP_MS = 15;
/** How far the search goes in each direction. That covers a whole cycle of the lowest voice. */
const SEARCH_MS = 8;
/** A coarse search is made at about this sample rate, and a fine one around its result. */
const COARSE_RATE = 12_000;

/**
 * Changes the speed and keeps the pitch, by WSOLA (waveform-similarity overlap-add). Each hop
 * crossfades from the input that would come next to the most similar input near the *nominal*
 * position. That position advances at exactly the speed, so the output never drifts. At a speed of
 * 1, samples pass untouched. Only the constructor allocates.
 */
export class Stretcher {
  /** Input frames per frame of output, up to 3. A change applies from the next hop. */
  speed = 1;

  readonly #workspace: Workspace;
  readonly #lanes: number;
  readonly #hop: number;
  readonly #search: number;
  readonly #stride: number;
  readonly #capacity: number;
  readonly #samples: Address;
  /** The rising half of a Hann window. */
  readonly #rise: Float32Array;
  readonly #wanted: Address;
  readonly #candidates: Address;
  #filled = 0;

  // The current piece of output. It is read from `#next`, and starts with a crossfade from `#from`.
  #next = 0;
  #from = 0;
  #fadeFrames = 0;
  #fadedFrames = 0;
  #framesLeft = 0;
  /** The nominal position in the input: now, and at the end of the current piece. */
  #position = 0;
  #nominal = 0;

  constructor(workspace: Workspace, rate: number, lanes: number, maxPullFrames: number) {
    const hop = (this.#hop = Math.max(framesIn(HOP_MS, rate), 2));
    this.#workspace = workspace;
    this.#lanes = lanes;
    this.#search = framesIn(SEARCH_MS, rate);
    this.#stride = Math.max(Math.round(rate / COARSE_RATE), 1);
    this.#capacity = 32 * hop + 6 * maxPullFrames;
    this.#samples = workspace.allocate(this.#capacity * lanes * 4);
    this.#rise = Float32Array.from(
      { length: hop },
      (_, i) => Math.sin(((i + 0.5) * Math.PI) / (2 * hop)) ** 2,
    );
    this.#wanted = workspace.allocate(2 * hop * 4);
    this.#candidates = workspace.allocate((2 * (hop + this.#search + this.#stride) + 1) * 4);
  }

  /** Input frames that the output has not passed yet. */
  get heldFrames(): number {
    const isEmpty = this.#framesLeft === 0 && this.#next === this.#filled;
    return isEmpty ? 0 : Math.max(Math.ceil(this.#filled - this.#position), 1) | 0;
  }

  /** How many more input frames are needed to pull `frames` without treating the input as ended. */
  inputNeeded(frames: number): number {
    const hop = this.#hop;
    const unplanned = frames - this.#framesLeft;
    if (unplanned <= 0) return 0;
    const next = this.#next + this.#framesLeft;
    if (this.speed === 1) return Math.max(next + unplanned - this.#filled, 0);
    const lastNominal = this.#nominal + (Math.ceil(unplanned / hop) - 1) * hop * this.speed;
    // With input for less than two hops of output, `#plan` would treat a piece as the last.
    const reach = Math.max(this.#search + 3 * hop, 2 * hop * this.speed + 1);
    const end = Math.max(next + 2 * hop, Math.ceil(lastNominal + reach));
    return Math.max(end - this.#filled, 0) | 0;
  }

  /**
   * Reserves room for `frames` of input, and returns the address to which the caller must write
   * them.
   */
  append(frames: number): Address {
    if (this.#filled + frames > this.#capacity) this.#compact();
    this.#filled += frames;
    return this.#addressOf(this.#filled - frames);
  }

  /**
   * Writes up to `frames`, and returns how many. If the input is too short, it is played to its
   * end.
   */
  pull(to: Address, frames: number): number {
    let done = 0;
    while (done < frames && (this.#framesLeft > 0 || this.#plan(frames - done))) {
      const count = Math.min(frames - done, this.#framesLeft);
      this.#render(to + done * this.#lanes * 4, count);
      done += count;
    }
    return done;
  }

  /** Forgets all input. */
  reset(): void {
    this.#filled = this.#next = this.#framesLeft = this.#position = this.#nominal = 0;
  }

  free(): void {
    this.#workspace.free(this.#samples);
    this.#workspace.free(this.#wanted);
    this.#workspace.free(this.#candidates);
  }

  /** Chooses the next piece of output. Returns false if no input is left. */
  #plan(wantedFrames: number): boolean {
    const hop = this.#hop;
    const search = this.#search;
    const end = this.#filled;
    const from = (this.#from = this.#next);
    if (from === end) return false;
    this.#fadedFrames = this.#fadeFrames = 0;
    if (this.speed === 1) {
      this.#framesLeft = Math.min(wantedFrames, end - from);
      this.#nominal = from + this.#framesLeft;
      return true;
    }

    // The last piece runs to the end of the input, so that a sound keeps its natural ending.
    const outputLeft = Math.round((end - this.#nominal) / this.speed) | 0;
    const isLast = outputLeft < 2 * hop || end - from < hop;
    const middle = isLast ? end - outputLeft : Math.round(this.#nominal) | 0;
    const highest = Math.min(middle + search, end - (isLast ? hop : 2 * hop));
    const lowest = Math.max(highest - 2 * search, 0);
    const canJoin = highest >= lowest && end - from >= hop;
    if (canJoin && middle !== from) {
      this.#next = this.#bestMatch(lowest, highest, Math.min(2 * hop, end - from, end - highest));
      this.#fadeFrames = this.#next === from ? 0 : hop;
    }
    const goesOn = canJoin && !isLast;
    this.#framesLeft = goesOn ? hop : end - this.#next;
    this.#nominal = goesOn ? this.#nominal + hop * this.speed : end;
    return true;
  }

  /** Where, from `lowest` to `highest`, the input is most like the `frames` that would come next. */
  #bestMatch(lowest: number, highest: number, frames: number): number {
    const stride = this.#stride;
    const rough = this.#compare(lowest, highest, frames, stride);
    if (stride === 1) return rough;
    return this.#compare(
      Math.max(rough - stride, lowest),
      Math.min(rough + stride, highest),
      frames,
      1,
    );
  }

  /** The start with the highest normalised correlation, looking at sums of `stride` frames. */
  #compare(lowest: number, highest: number, frames: number, stride: number): number {
    const { kernels } = this.#workspace;
    const length = (frames / stride) | 0;
    const last = ((highest - lowest) / stride) | 0;
    kernels.fold(this.#wanted, this.#addressOf(this.#from), length, this.#lanes, stride);
    kernels.fold(this.#candidates, this.#addressOf(lowest), last + length, this.#lanes, stride);
    return lowest + kernels.bestMatch(this.#wanted, this.#candidates, length, last) * stride;
  }

  #render(to: Address, frames: number): void {
    const { bytes, floats } = this.#workspace;
    const lanes = this.#lanes;
    bytes.copyWithin(to, this.#addressOf(this.#next), this.#addressOf(this.#next + frames));
    const fading = Math.min(frames, this.#fadeFrames - this.#fadedFrames);
    for (let i = 0, at = to >> 2, old = this.#addressOf(this.#from) >> 2; i < fading; i++) {
      const rise = this.#rise[this.#fadedFrames + i]!;
      for (const end = at + lanes; at < end; at++, old++)
        floats[at] = floats[old]! + (floats[at]! - floats[old]!) * rise;
    }
    this.#fadedFrames += fading;
    this.#from += frames;
    this.#next += frames;
    this.#position += ((this.#nominal - this.#position) * frames) / this.#framesLeft;
    this.#framesLeft -= frames;
  }

  /**
   * Drops old input. It keeps enough for the last piece of a slowed sound, which reaches furthest
   * back.
   */
  #compact(): void {
    const from = this.#fadedFrames < this.#fadeFrames ? this.#from : this.#next;
    const start = Math.max(
      Math.min(from, this.#next, this.#position | 0) - 2 * (this.#hop + this.#search),
      0,
    );
    this.#workspace.bytes.copyWithin(
      this.#samples,
      this.#addressOf(start),
      this.#addressOf(this.#filled),
    );
    this.#filled -= start;
    this.#from -= start;
    this.#next -= start;
    this.#position -= start;
    this.#nominal -= start;
  }

  #addressOf(frame: number): Address {
    return this.#samples + frame * this.#lanes * 4;
  }
}
