import type { Reading } from '../../backends/backend.js';

/** The microphone is taken to be this much slower than the system's clock, until it shows otherwise. */
const DRIFT = 0.0005;
/** Frames that are this much younger than they should be follow a loss that the device did not tell of. */
const MAX_LAG_MS = 250;

/**
 * When an input's frames were spoken. A reading can make them seem younger than they are, but never
 * older, so the line of time follows the earliest readings.
 */
export class CaptureClock {
  // What `follow` found, of the first frame of the reading.
  atMs = 0;
  followsBreak = false;

  #nextMs = NaN;

  /** Call when the device has been opened. */
  restart(): void {
    this.#nextMs = NaN;
  }

  follow(reading: Reading, rate: number): void {
    const seenMs = reading.nowMs - reading.ageMs;
    const lengthMs = (reading.frames * 1000) / rate;
    this.followsBreak = reading.hasBroken || !(seenMs - this.#nextMs < MAX_LAG_MS);
    this.atMs = this.followsBreak ? seenMs : Math.min(this.#nextMs + lengthMs * DRIFT, seenMs);
    this.#nextMs = this.atMs + lengthMs;
  }
}
