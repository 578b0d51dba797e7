import { framesHeardAt, framesIn, monotonicMs, type Position, positionAt } from '@wavepipe/core';
import { bytesPerFrame, type Format } from '@wavepipe/pcm';
import type { WireState } from '../wire/protocol.js';

/**
 * If the shown position is further ahead of the player's than this, it is set back. A smaller lead
 * is left for the audio to catch up with, so that the position does not run backwards.
 */
const MAX_LEAD_MS = 100;
/**
 * Once playback has stood still for this long, any lead is removed. It is longer than the steps in
 * which a coarse device reports its position.
 */
const STILL_MS = 30;

/**
 * A stream's position. The player's reports give the known position. Between reports it is
 * extrapolated on the monotonic clock, but that estimate is only shown, and never used as a result.
 */
export class PositionTracker {
  /** How many bytes of audio have been sent in all. */
  sentBytes = 0;

  /** The rate of the latest format. A sound has none at first. */
  rate = 1;

  #frameBytes = 1;
  /** `sentBytes` at the latest change of format. */
  #formatStartBytes = 0;
  readonly #clockOffsetMs: number;
  #state: WireState | undefined;
  /** The frame at which extrapolation must stop. Audio that is sent after a report moves it on. */
  #until = 0;
  /** The sent bytes that `#until` accounts for. It is undefined while new audio cannot move `#until`. */
  #untilBytes: number | undefined;
  #sentAtMs = 0;
  #knownFrames = 0;
  #shownFrames = 0;
  #freezes = 0;

  constructor(clockOffsetMs: number) {
    this.#clockOffsetMs = clockOffsetMs;
  }

  get position(): Position {
    if (this.#freezes > 0) return this.shown;
    const [state, nowMs] = [this.#state, this.#nowMs];
    const isStill = state?.framesPerMs === 0 && nowMs - state.atMs > STILL_MS;
    this.#shownFrames = isStill
      ? this.#knownFrames
      : Math.max(this.#shownFrames, this.#extrapolate(nowMs));
    return this.shown;
  }

  /** The position as it was last reported or read, without extrapolating it to now. */
  get shown(): Position {
    return positionAt(this.#shownFrames, this.rate);
  }

  /** The position that the player last reported. */
  get known(): Position {
    return positionAt(this.#knownFrames, this.rate);
  }

  /** Audio in a new format may have another rate, so it does not extend the present extrapolation. */
  setFormat(format: Format): void {
    this.rate = format.rate;
    this.#frameBytes = bytesPerFrame(format);
    this.#formatStartBytes = this.sentBytes;
    this.#untilBytes = undefined;
  }

  noteSent(byteLength: number): void {
    this.sentBytes += byteLength;
    this.#sentAtMs = this.#nowMs;
    this.#extend();
  }

  update(state: WireState): void {
    this.#state = state;
    this.#until = state.until;
    this.#untilBytes =
      (state.untilBytes ?? 0) > this.#formatStartBytes ? state.untilBytes : undefined;
    this.#extend();
    this.learn(state.frames);
    const latest = Math.max(this.#extrapolate(this.#nowMs), this.#knownFrames);
    const lead = state.state === 'paused' ? 0 : framesIn(MAX_LEAD_MS, this.rate);
    if (this.#shownFrames > latest + lead) this.#shownFrames = latest;
  }

  /** Notes that the player has reported this many frames as heard. */
  learn(frames: number): void {
    this.#knownFrames = Math.max(this.#knownFrames, frames);
    this.#shownFrames = Math.max(this.#shownFrames, frames);
  }

  /**
   * Stops extrapolating, while a control that stops playback or changes its speed is on its way.
   */
  freeze(): void {
    // Reading the position extrapolates it one last time.
    void this.position;
    this.#freezes++;
  }

  /** Call when that control has been answered. Its answer replaces any earlier estimate. */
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

  #extrapolate(atMs: number): number {
    return this.#state ? framesHeardAt({ ...this.#state, until: this.#until }, atMs) : 0;
  }

  /**
   * Newly sent audio extends the extrapolation only if it was sent before the stream could
   * underrun.
   */
  #extend(): void {
    if (this.#untilBytes === undefined) return;
    if (this.#extrapolate(this.#sentAtMs) >= this.#until)
      return void (this.#untilBytes = undefined);
    const frameBytes = this.#frameBytes;
    const frames = Math.floor((this.sentBytes - this.#untilBytes) / frameBytes);
    this.#until += frames;
    this.#untilBytes += frames * frameBytes;
  }
}
