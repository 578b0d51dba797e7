/** The delay is measured over windows of this length. */
const WINDOW_MS = 250;
/** The first windows set the target delay. */
const LEARNING_WINDOWS = 2;
/**
 * A larger error is not corrected by resampling. Excess audio is skipped, or the target is lowered.
 */
const MAX_ERROR_MS = 80;
/**
 * The largest correction of the playback rate. It shifts the pitch by about four cents, and is 2.5
 * times the drift that is documented as supported.
 */
const MAX_TRIM = 0.0025;
/** How fast the loop settles, in radians a second, for steady and for very jittery arrivals. */
const FASTEST = 0.45;
const SLOWEST = 0.04;

/** What a live stream should do next. */
export interface Correction {
  readonly playbackRate: number;
  readonly skipMs: number;
}

const clamp = (value: number, limit: number) => Math.min(Math.max(value, -limit), limit);

/**
 * Holds a live stream's delay steady, with a critically damped PI controller on the playback rate.
 * The delay is the audio buffered when a block arrives. Blocks can come late but never early, so
 * the largest delay in a window is the true one.
 */
export class LiveSteering {
  #targetMs = 0;
  #learning = LEARNING_WINDOWS;
  #isSettling = false;
  #drift = 0;
  #trim = 0;
  #jitterMs = 0;
  #lastErrorMs = 0;

  #windowStartMs = NaN;
  #highestMs = -Infinity;

  /** Takes the delay just after a block has arrived. Returns a correction once in each window. */
  observe(nowMs: number, delayMs: number): Correction | undefined {
    if (Number.isNaN(this.#windowStartMs)) this.#windowStartMs = nowMs;
    this.#highestMs = Math.max(this.#highestMs, delayMs);
    const seconds = (nowMs - this.#windowStartMs) / 1000;
    if (seconds * 1000 < WINDOW_MS) return undefined;

    const highestMs = this.#highestMs;
    this.restartWindow();
    this.#windowStartMs = nowMs;
    if (this.#learning > 0) {
      this.#learning--;
      this.#targetMs = Math.max(this.#targetMs, highestMs);
      return undefined;
    }
    if (this.#isSettling) {
      this.#isSettling = false;
      return undefined;
    }

    const errorMs = highestMs - this.#targetMs;
    if (Math.abs(errorMs) <= MAX_ERROR_MS)
      return { playbackRate: this.#steer(errorMs, Math.min(seconds, 1)), skipMs: 0 };
    // One window of late blocks proves little, so the target moves only halfway to a lower delay.
    if (errorMs < 0) this.#targetMs += errorMs / 2;
    this.#isSettling = errorMs > 0;
    return { playbackRate: 1 + this.#trim, skipMs: Math.max(errorMs, 0) };
  }

  /** Call while the stream is not playing, when its delay means nothing. */
  restartWindow(): void {
    this.#windowStartMs = NaN;
    this.#highestMs = -Infinity;
  }

  #steer(errorMs: number, seconds: number): number {
    // Slow the controller down when the windows disagree, so that jitter does not make the pitch
    // wobble.
    this.#jitterMs += (Math.abs(errorMs - this.#lastErrorMs) - this.#jitterMs) * 0.1;
    this.#lastErrorMs = errorMs;
    const bandwidth = Math.max(FASTEST / Math.max(this.#jitterMs / 0.5, 1), SLOWEST);

    const error = errorMs / 1000;
    const wanted = this.#drift + 2 * bandwidth * error;
    if (Math.abs(wanted) < MAX_TRIM) this.#drift += bandwidth * bandwidth * error * seconds;
    this.#trim += (clamp(wanted, MAX_TRIM) - this.#trim) * Math.min(5 * bandwidth * seconds, 1);
    return 1 + this.#trim;
  }
}
