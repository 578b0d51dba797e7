import type { OutputTiming, DeviceReading } from '../../backends/backend.js';
import type { MixClock } from '../mix/mix-clock.js';

/**
 * The card's clock is assumed to be this much slower than the system's, so that the estimate is
 * never early. Readings pull the estimate back if it is not.
 */
const DRIFT = 0.0006;

/** A count that is no more than this behind the estimate agrees with it. */
const AGREEMENT_MS = 0.25;
/**
 * Counts that agree raise a score, and others lower it. From EXACT_SCORE on, the count is trusted
 * as exact.
 */
const EXACT_SCORE = 2;
const COARSE_SCORE = -8;
/** A device whose exact count stands still for this long has stopped. */
const STILL_MS = 8;

/**
 * A step is *timed* when it falls between two readings this close. Shorter steps need no timing.
 */
const TIMED_STEP_MS = 2.5;
const TIMING_EVERY_MS = 1000;
/** A busy machine may never allow two readings so close, so each search is given up in time. */
const MAX_MISSED_STEPS = 3;

/** The driver or server can report a step this late although the sound is continuous. */
const JITTER_MS = 5;
/** Because of that jitter, one late step delays a locked estimate by no more than this. */
const MAX_SETBACK_MS = 1;

/**
 * Estimates how many of the frames written to a device are unheard now. Most devices report their
 * count in steps, so it can be up to one step out of date. Each count gives a latest time at which
 * the last written frame will be heard. The estimate is the earliest of those times, so the
 * position is never early. Now and then it asks for extra readings around a step, to stay accurate.
 *
 * - `waiting`: nothing shows yet that the device has started.
 * - `seeking`: the device is playing, and the estimate may be late by up to one step.
 * - `locked`: a step has been timed.
 */
export class PositionEstimator {
  // The results of `update`.
  unheardFrames = 0;
  isMoving = false;
  hasAdvanced = false;
  hasUnderrun = false;

  readonly #clock: MixClock;
  #timing: OutputTiming;
  #state: 'waiting' | 'seeking' | 'locked' = 'waiting';
  /** The estimate: when the last frame written will have been heard. */
  #dueMs = 0;
  /**
   * The last count plus the frames written since, and the earliest time at which it can have been
   * true.
   */
  #count = 0;
  #countedAtMs = 0;
  #updatedAtMs = 0;
  #advancedAtMs = 0;
  #timedAtMs = 0;
  #timedStepFrames = 0;
  #missedSteps = 0;
  #score = 0;

  constructor(clock: MixClock, timing: OutputTiming) {
    this.#clock = clock;
    this.#timing = timing;
    this.restart();
  }

  /** Whether the device's count is accurate to a few frames. For a card, the score decides. */
  get isExact(): boolean {
    const { stepFrames, aborts } = this.#timing;
    return stepFrames === 0 || (aborts === 'instant' && this.#score >= EXACT_SCORE);
  }

  /** Whether `unheardFrames` is accurate to a millisecond or two. */
  get isAccurate(): boolean {
    return this.isExact || this.#state === 'locked';
  }

  /** The unheard frames by the device's last count, which does not run on with the clock. */
  get countedFrames(): number {
    return this.#count;
  }

  /** Whether a device that moves in steps has yet to show that it has started. */
  get isWaiting(): boolean {
    return this.#state === 'waiting' && !this.isExact;
  }

  /** Whether a step is being timed, which needs fresh counts rather than cached ones. */
  get isSearching(): boolean {
    if (this.isExact) return false;
    if (this.#state !== 'locked') return true;
    return !this.#isFine && this.#clock.nowMs - this.#timedAtMs > TIMING_EVERY_MS;
  }

  setTiming(timing: OutputTiming): void {
    this.#timing = timing;
  }

  /** Call when the device has stopped. */
  restart(): void {
    this.#state = 'waiting';
    this.#count = this.unheardFrames = this.#timing.lagFrames;
    this.#advancedAtMs = this.#clock.nowMs;
    this.isMoving = false;
  }

  /** Counts frames that were written or, if negative, rewound. */
  add(frames: number): void {
    this.#count += frames;
    this.unheardFrames += frames;
    this.#dueMs += (frames * 1000) / this.#clock.rate;
  }

  /**
   * Updates the estimate from a reading, which was taken between `reading.nowMs` and `clock.nowMs`.
   */
  update(reading: DeviceReading): void {
    const clock = this.#clock;
    const advance = (this.#count - reading.frames) | 0;
    this.hasAdvanced = advance > 0;
    this.hasUnderrun = reading.hasXrun;
    this.unheardFrames = reading.frames;
    if (this.hasAdvanced) this.#advancedAtMs = clock.nowMs;

    if (reading.hasXrun) this.restart();
    else if (this.#timing.stepFrames > 0) this.#updateEstimate(reading, advance);
    this.#count = reading.frames;
    this.#countedAtMs = reading.nowMs - reading.ageMs;
    this.#updatedAtMs = clock.nowMs;

    if (reading.hasXrun) this.unheardFrames = reading.frames;
    else if (this.isExact) this.isMoving = clock.nowMs - this.#advancedAtMs < STILL_MS;
    else if (this.#state !== 'waiting') this.#applyEstimate();
    if (this.isSearching) this.#scheduleReading();
  }

  get #isFine(): boolean {
    return this.#timing.stepFrames * 1000 <= TIMED_STEP_MS * this.#clock.rate;
  }

  #updateEstimate(reading: DeviceReading, advance: number): void {
    const { nowMs, rate } = this.#clock;
    const { startsAtOnce, startFrames, lagFrames, stepFrames } = this.#timing;
    // By this count the last frame is due no later than `latestMs`.
    const leftMs = (reading.frames * 1000) / rate;
    const latestMs = nowMs - reading.ageMs + leftMs;

    if (this.#state === 'waiting') {
      // A device that has been failing must show that it has started.
      const isTrusted = startsAtOnce && this.#clock.hasDevice;
      if (advance <= 0 && !(isTrusted && reading.frames - lagFrames >= startFrames)) return;
      this.#state = 'seeking';
      this.#dueMs = Infinity;
      this.#missedSteps = 0;
    }
    this.#dueMs = Math.min(this.#dueMs + (nowMs - this.#updatedAtMs) * DRIFT, latestMs);

    const trailMs = reading.nowMs - reading.ageMs + leftMs - this.#dueMs;
    if (trailMs <= AGREEMENT_MS) {
      if (advance > 0) this.#score = Math.min(this.#score + 1, EXACT_SCORE + 1);
    } else if (advance > 0 || this.#score < EXACT_SCORE) {
      // One short count, as when a card is unplugged, is not enough to mark an exact card as
      // coarse.
      this.#score = this.#score > EXACT_SCORE ? EXACT_SCORE : COARSE_SCORE;
    }

    if (trailMs > (stepFrames * 1000) / rate + JITTER_MS) {
      // The count is more than a step behind the estimate, so the device has paused.
      this.#state = advance > 0 ? 'seeking' : 'waiting';
      this.#dueMs = latestMs;
      this.isMoving = false;
    } else if (advance > 0 && this.isSearching) {
      const soonestMs = this.#countedAtMs + leftMs;
      if (latestMs - soonestMs <= TIMED_STEP_MS) {
        const limitMs = this.#state === 'locked' ? this.#dueMs + MAX_SETBACK_MS : Infinity;
        if (this.#dueMs < soonestMs) this.#dueMs = Math.min(latestMs, limitMs);
        this.#timedStepFrames = advance;
      } else if (!this.#isFine && ++this.#missedSteps < MAX_MISSED_STEPS) {
        return;
      }
      this.#state = 'locked';
      this.#timedAtMs = nowMs;
      this.#missedSteps = 0;
    }
  }

  #applyEstimate(): void {
    const { nowMs, rate } = this.#clock;
    this.unheardFrames = Math.ceil(((this.#dueMs - nowMs) * rate) / 1000) | 0;
    this.isMoving = true;
    // A server's count can predate an underrun, so the estimate has to detect that too.
    this.hasUnderrun = this.unheardFrames < this.#timing.lagFrames;
    if (this.hasUnderrun) this.restart();
  }

  #scheduleReading(): void {
    const clock = this.#clock;
    // Sleep until just before the next step. Until locked, poll less often the longer the device is
    // still.
    const untilMs =
      this.#state === 'locked'
        ? this.#dueMs -
          ((this.#count - this.#timedStepFrames) * 1000) / clock.rate -
          clock.nowMs -
          2
        : (clock.nowMs - this.#advancedAtMs) / 32;
    clock.wakeWithin(untilMs | 0);
  }
}
