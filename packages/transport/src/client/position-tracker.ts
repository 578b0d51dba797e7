import { framesHeardAt, monotonicMs, type Position, positionAt } from '@wavepipe/core';
import { bytesPerFrame, type Format } from '@wavepipe/pcm';
import type { WireState } from '../wire/protocol.js';

/** A stream's position between the player's reports, carried forward by the clock that they share. */
export class PositionTracker {
  /** Every byte of audio that has been sent. */
  sentBytes = 0;

  readonly #format: Format;
  readonly #clockOffsetMs: number;
  #state: WireState | undefined;
  #frames = 0;
  #freezes = 0;

  constructor(format: Format, clockOffsetMs: number) {
    this.#format = format;
    this.#clockOffsetMs = clockOffsetMs;
  }

  get position(): Position {
    const state = this.#state;
    if (state && this.#freezes === 0) {
      const sinceBytes = this.sentBytes - (state.untilBytes ?? this.sentBytes);
      const until = state.until + Math.floor(sinceBytes / bytesPerFrame(this.#format));
      this.reach(framesHeardAt({ ...state, until }, monotonicMs() - this.#clockOffsetMs));
    }
    return positionAt(this.#frames, this.#format.rate);
  }

  update(state: WireState): void {
    this.#state = state;
    this.reach(state.frames);
  }

  /** Notes that this many frames have been heard, and gives that position or a later one. */
  reach(frames: number): Position {
    if (frames > this.#frames) this.#frames = frames;
    return positionAt(this.#frames, this.#format.rate);
  }

  /** Stops guessing ahead while a cut is on its way, as the guess could pass the end of the sound. */
  freeze(): void {
    this.#freezes++;
  }

  thaw(): void {
    this.#freezes--;
  }
}
