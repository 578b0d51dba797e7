/** The delay is judged over windows of this length. */
const WINDOW_MS = 250;
/** The first windows set the delay that is then held. */
const LEARNING_WINDOWS = 2;
/** A delay that is off by more than this is skipped or adopted, not steered away. */
const MAX_ERROR_MS = 80;
/** About four cents, and two and a half times the drift that is promised. */
const MAX_TRIM = 0.0025;
/** How fast the loop settles, in radians a second, for steady and for very jittery arrivals. */
const FASTEST = 0.45;
const SLOWEST = 0.04;

/** What a live stream should do next. */
export interface Steer {
  readonly speed: number;
  readonly skipMs: number;
}

const clamp = (value: number, limit: number) => Math.min(Math.max(value, -limit), limit);

/**
 * Holds a live stream's delay steady: a critically damped PI loop on the speed. Blocks come late but
 * never early, so the largest delay in a window is the true one, and the rest is jitter.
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

  /** Takes the delay just after a block has arrived. Answers once a window. */
  observe(nowMs: number, delayMs: number): Steer | undefined {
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
      return { speed: this.#steer(errorMs, Math.min(seconds, 1)), skipMs: 0 };
    // One window in which every block was late says little, so a lower delay is adopted by halves.
    if (errorMs < 0) this.#targetMs += errorMs / 2;
    this.#isSettling = errorMs > 0;
    return { speed: 1 + this.#trim, skipMs: Math.max(errorMs, 0) };
  }

  /** Call while the stream is not playing, when its delay means nothing. */
  restartWindow(): void {
    this.#windowStartMs = NaN;
    this.#highestMs = -Infinity;
  }

  #steer(errorMs: number, seconds: number): number {
    // Jitter must not become wobble: the more the windows disagree, the slower the loop.
    this.#jitterMs += (Math.abs(errorMs - this.#lastErrorMs) - this.#jitterMs) * 0.1;
    this.#lastErrorMs = errorMs;
    const pace = Math.max(FASTEST / Math.max(this.#jitterMs / 0.5, 1), SLOWEST);

    const error = errorMs / 1000;
    const wanted = this.#drift + 2 * pace * error;
    if (Math.abs(wanted) < MAX_TRIM) this.#drift += pace * pace * error * seconds;
    this.#trim += (clamp(wanted, MAX_TRIM) - this.#trim) * Math.min(5 * pace * seconds, 1);
    return 1 + this.#trim;
  }
}
