import { framesIn } from '@wavepipe/core';

/** A position in the input at which decoding can start. */
export interface SeekPoint {
  readonly offset: number;
  /** The number of sample frames of the same file that come before this point. */
  readonly frame: number;
}

/**
 * The seek points found so far in each file of an input, keyed by the offset of the file's first
 * frame.
 */
export type SeekIndex = Map<number, SeekPoint[]>;

/** Tracks the time that decoding has reached in an input, which may hold files of several rates. */
export class Playhead {
  /** The time to start from. Earlier audio is skipped. `measure` sets this to Infinity. */
  readonly targetMs: number;
  /** The caller keeps this index between seeks in the same input, to make later seeks faster. */
  readonly index: SeekIndex;
  /** The time at which the current file ends, if that file states its length. */
  endMs: number | undefined;

  #fileStartMs = 0;
  // Time is counted in frames since the last change of rate, so that rounding errors do not add up.
  #baseMs = 0;
  #frames = 0;
  #rate = 1;

  constructor(targetMs = 0, index: SeekIndex = new Map()) {
    this.targetMs = targetMs;
    this.index = index;
  }

  /** The time of the next frame. */
  get ms(): number {
    return this.#baseMs + (this.#frames * 1000) / this.#rate;
  }

  /**
   * A reader calls this before slow work. It throws if the caller only wants the input's duration.
   */
  giveUpIfMeasuring(): void {
    if (this.targetMs === Infinity) throw new Error('The length cannot be found quickly.');
  }

  /** How many frames at this rate lie between here and the target. */
  framesToSkip(rate: number): number {
    if (rate === this.#rate)
      return Math.max(framesIn(this.targetMs - this.#baseMs, rate) - this.#frames, 0);
    return Math.max(framesIn(this.targetMs - this.ms, rate), 0);
  }

  advance(frames: number, rate: number): void {
    if (rate !== this.#rate) [this.#baseMs, this.#frames, this.#rate] = [this.ms, 0, rate];
    this.#frames += frames;
  }

  beginFile(): void {
    this.#fileStartMs = this.ms;
    this.endMs = undefined;
  }

  /** Records the length that the current file states. */
  stateLength(frames: number, rate: number): void {
    this.endMs = this.#fileStartMs + (frames * 1000) / rate;
  }
}
