import type { DeviceReading } from '../../backends/backend.js';

/**
 * The microphone's clock is assumed to be this much slower than the system's, so that the estimate
 * can follow a slow one. Readings pull the estimate back if it is not.
 */
const DRIFT = 0.0005;
/** Frames that seem this much later than expected follow a loss that the device did not report. */
const MAX_LAG_MS = 250;
/**
 * A smaller lag may be one late reading. It is accepted once every reading has had it for this
 * long.
 */
const CONFIRM_MS = 250;
const MIN_LAG_MS = 2;
/**
 * An accepted lag of this much, which is over a period, is a loss. Less only corrects the estimate.
 */
const MIN_LOSS_MS = 15;

/**
 * Estimates when an input's frames reached the microphone, by extrapolating from earlier frames.
 * Scheduling delays can make a reading's time too late but never too early, so the estimate follows
 * the earliest readings.
 */
export class CaptureClock {
  // The results of `update`: the time of the reading's first frame, and whether a loss precedes it.
  atMs = 0;
  followsLoss = false;

  /** The expected time of the next frame. */
  #nextMs = NaN;
  /** Since when every reading has been later than the estimate, and the smallest of those lags. */
  #laggingSinceMs = NaN;
  #leastLagMs = Infinity;
  /**
   * How far the estimate has moved since a reading last agreed with it. One loss can take two
   * moves.
   */
  #movedMs = 0;

  /** Call when the device has been opened. */
  restart(): void {
    this.#nextMs = NaN;
  }

  update(reading: DeviceReading, rate: number): void {
    const seenMs = reading.nowMs - reading.ageMs;
    const lengthMs = (reading.frames * 1000) / rate;
    const dueMs = this.#nextMs + lengthMs * DRIFT;
    const lagMs = seenMs - dueMs;
    this.followsLoss = reading.hasXrun || !(lagMs < MAX_LAG_MS);
    this.atMs = this.followsLoss ? seenMs : Math.min(dueMs, seenMs);

    this.#leastLagMs = Math.min(this.#leastLagMs, lagMs);
    if (this.followsLoss || lagMs < MIN_LAG_MS) {
      this.#movedMs = 0;
      this.#resetLag();
    } else if (reading.nowMs - (this.#laggingSinceMs ||= reading.nowMs) >= CONFIRM_MS) {
      this.atMs += this.#leastLagMs;
      this.followsLoss = (this.#movedMs += this.#leastLagMs) >= MIN_LOSS_MS;
      if (this.followsLoss) this.#movedMs = 0;
      this.#resetLag();
    }
    this.#nextMs = this.atMs + lengthMs;
  }

  #resetLag(): void {
    this.#laggingSinceMs = NaN;
    this.#leastLagMs = Infinity;
  }
}
