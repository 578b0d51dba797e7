import { framesHeardAt, framesIn, monotonicMs, type Position, positionAt } from '@wavepipe/core';
import { bytesPerFrame, type Format } from '@wavepipe/pcm';
import type { WireState } from '../wire/protocol.js';

/** A guess that is further ahead of the player than this is taken back, and not just waited out. */
const MAX_LEAD_MS = 100;
/** Any lead is taken back once the sound has stood still for longer than a rough card's step. */
const STILL_MS = 30;

/**
 * A stream's position. The player's word is the record. Between its reports a guess is carried
 * forward by the clock that they share, but that guess is only ever shown.
 */
export class PositionTracker {
  /** Every byte of audio that has been sent. */
  sentBytes = 0;

  readonly #format: Format;
  readonly #clockOffsetMs: number;
  #state: WireState | undefined;
  /** Where the motion of the last state ends, with the audio that has been sent since. */
  #until = 0;
  #untilBytes: number | undefined;
  #sentAtMs = 0;
  #knownFrames = 0;
  #shownFrames = 0;
  #freezes = 0;

  constructor(format: Format, clockOffsetMs: number) {
    this.#format = format;
    this.#clockOffsetMs = clockOffsetMs;
  }

  get position(): Position {
    if (this.#freezes > 0) return this.shown;
    const [state, nowMs] = [this.#state, this.#nowMs];
    const isStill = state?.framesPerMs === 0 && nowMs - state.atMs > STILL_MS;
    this.#shownFrames = isStill
      ? this.#knownFrames
      : Math.max(this.#shownFrames, this.#guess(nowMs));
    return this.shown;
  }

  /** As last reported or read, with no new guess. */
  get shown(): Position {
    return positionAt(this.#shownFrames, this.#format.rate);
  }

  /** As the player last said. */
  get known(): Position {
    return positionAt(this.#knownFrames, this.#format.rate);
  }

  noteSent(byteLength: number): void {
    this.sentBytes += byteLength;
    this.#sentAtMs = this.#nowMs;
    this.#extend();
  }

  update(state: WireState): void {
    this.#state = state;
    this.#until = state.until;
    this.#untilBytes = state.untilBytes;
    this.#extend();
    this.learn(state.frames);
    const latest = Math.max(this.#guess(this.#nowMs), this.#knownFrames);
    const lead = state.state === 'paused' ? 0 : framesIn(MAX_LEAD_MS, this.#format.rate);
    if (this.#shownFrames > latest + lead) this.#shownFrames = latest;
  }

  /** Takes the player's word that this many frames have been heard. */
  learn(frames: number): void {
    this.#knownFrames = Math.max(this.#knownFrames, frames);
    this.#shownFrames = Math.max(this.#shownFrames, frames);
  }

  /** Stops guessing while a control that breaks the motion is on its way. */
  freeze(): void {
    void this.position;
    this.#freezes++;
  }

  /** Call with that control's answer in hand, which no guess from before it may outlive. */
  thaw(): void {
    this.#freezes--;
    this.#shownFrames = this.#knownFrames;
  }

  /** Call when the stream is over. */
  stop(): void {
    this.#state = undefined;
    this.#shownFrames = this.#knownFrames;
  }

  get #nowMs(): number {
    return monotonicMs() - this.#clockOffsetMs;
  }

  #guess(atMs: number): number {
    return this.#state ? framesHeardAt({ ...this.#state, until: this.#until }, atMs) : 0;
  }

  /** Later audio carries the motion on only if it was sent before the sound could have run dry. */
  #extend(): void {
    if (this.#untilBytes === undefined) return;
    if (this.#guess(this.#sentAtMs) >= this.#until) return void (this.#untilBytes = undefined);
    const frameBytes = bytesPerFrame(this.#format);
    const frames = Math.floor((this.sentBytes - this.#untilBytes) / frameBytes);
    this.#until += frames;
    this.#untilBytes += frames * frameBytes;
  }
}
