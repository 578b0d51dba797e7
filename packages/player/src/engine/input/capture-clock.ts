import type { Reading } from '../../backends/backend.js';

/** The microphone is taken to be this much slower than the system's clock, until it shows otherwise. */
const DRIFT = 0.0005;
/** Frames that are this much younger than they should be follow a loss that the device did not tell of. */
const MAX_LAG_MS = 250;
/** A lesser lag may be one late reading. It is believed when all of them have had it for this long. */
const PROOF_MS = 250;
const MIN_LAG_MS = 2;
/** A lasting lag of more than a period is a loss. A shorter one only corrects the line. */
const MIN_LOSS_MS = 15;

/**
 * When an input's frames were spoken. A reading can make them seem younger than they are, but never
 * older, so the line of time follows the earliest readings.
 */
export class CaptureClock {
  // What `follow` found, of the first frame of the reading.
  atMs = 0;
  followsBreak = false;

  #nextMs = NaN;
  /** Since when every reading has lagged the line, and by how much at the least. */
  #laggingSinceMs = NaN;
  #leastLagMs = Infinity;
  /** How far the line has been moved since a reading last agreed with it. One loss can take two moves. */
  #movedMs = 0;

  /** Call when the device has been opened. */
  restart(): void {
    this.#nextMs = NaN;
  }

  follow(reading: Reading, rate: number): void {
    const seenMs = reading.nowMs - reading.ageMs;
    const lengthMs = (reading.frames * 1000) / rate;
    const dueMs = this.#nextMs + lengthMs * DRIFT;
    const lagMs = seenMs - dueMs;
    this.followsBreak = reading.hasBroken || !(lagMs < MAX_LAG_MS);
    this.atMs = this.followsBreak ? seenMs : Math.min(dueMs, seenMs);

    this.#leastLagMs = Math.min(this.#leastLagMs, lagMs);
    if (this.followsBreak || lagMs < MIN_LAG_MS) {
      this.#movedMs = 0;
      this.#trustLine();
    } else if (reading.nowMs - (this.#laggingSinceMs ||= reading.nowMs) >= PROOF_MS) {
      this.atMs += this.#leastLagMs;
      this.followsBreak = (this.#movedMs += this.#leastLagMs) >= MIN_LOSS_MS;
      if (this.followsBreak) this.#movedMs = 0;
      this.#trustLine();
    }
    this.#nextMs = this.atMs + lengthMs;
  }

  #trustLine(): void {
    this.#laggingSinceMs = NaN;
    this.#leastLagMs = Infinity;
  }
}
