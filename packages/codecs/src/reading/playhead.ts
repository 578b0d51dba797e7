import { framesIn } from '@wavepipe/core';

/** A place in an input from which decoding can begin. */
export interface Landmark {
  readonly offset: number;
  /** How many frames of its file come before it. */
  readonly frame: number;
}

/** The landmarks that have been passed, in order, by the offset of their file's first frame. */
export type SeekIndex = Map<number, Landmark[]>;

/** How far a reading has come in the time of its input, which may hold files of several rates. */
export class Playhead {
  /** Audio before this is not wanted. */
  readonly targetMs: number;
  /** Kept from one reading of an input to the next. */
  readonly index: SeekIndex;
  /** Where the present file ends, if it says. */
  endMs: number | undefined;

  #fileStartMs = 0;
  // Frames are counted, and not milliseconds added up, so that no rounding builds up.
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

  /** Call before slow work. A reading that is only after the input's length gives up there. */
  giveUpIfMeasuring(): void {
    if (this.targetMs === Infinity) throw new Error('The length cannot be had quickly.');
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

  /** Notes the length that the present file states. */
  stateLength(frames: number, rate: number): void {
    this.endMs = this.#fileStartMs + (frames * 1000) / rate;
  }
}
