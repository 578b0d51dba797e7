import type { OutputTiming, Reading } from '../../backends/backend.js';
import type { MixClock } from '../mix/mix-clock.js';

/** The card is taken to be this much slower than the system's clock, until it shows otherwise. */
const DRIFT = 0.0006;

/** A count that trails the line by no more than this is even with it. */
const EVEN_MS = 0.25;
/** Readings that are even raise a score, and others lower it. From this score the count is exact. */
const EXACT_SCORE = 2;
const COARSE_SCORE = -8;
/** An exact count that stands still for this long has stopped. */
const STILL_MS = 8;

/** A step that is seen between two readings this close has been timed. Smaller ones need no timing. */
const SHARP_MS = 2.5;
const TIMING_EVERY_MS = 1000;
/** A busy machine may never allow two readings so close, so each search is given up in time. */
const MAX_MISSED_STEPS = 3;

/** The thread that makes the steps can be this late while the sound goes on. */
const JITTER_MS = 5;
/** So one late step moves the line back by only this much. */
const MAX_SETBACK_MS = 1;

/**
 * How much of what a device was given is unheard now. Most devices count in steps, and so trail the
 * truth by up to a step. Each count gives a time by which the last frame will have been heard, and
 * the playhead keeps the soonest: a line that touches the steps from below, and is never ahead. Now
 * and then it asks for readings around a step, to keep that line tight.
 *
 * - `waiting`: nothing shows yet that the device has started.
 * - `seeking`: it moves, and the line may be late by up to a step.
 * - `locked`: a step has been timed.
 */
export class Playhead {
  // What `follow` found.
  unheard = 0;
  isMoving = false;
  hasAdvanced = false;
  hasRunDry = false;

  timing: OutputTiming;

  readonly #clock: MixClock;
  #state: 'waiting' | 'seeking' | 'locked' = 'waiting';
  /** The line: when the last frame that was written will have been heard. */
  #dueMs = 0;
  /** The last count, with what has been written since; and the earliest that it can have been true. */
  #count = 0;
  #countedAtMs = 0;
  #followedAtMs = 0;
  #advancedAtMs = 0;
  #timedAtMs = 0;
  #timedStepFrames = 0;
  #missedSteps = 0;
  #score = 0;

  constructor(clock: MixClock, timing: OutputTiming) {
    this.#clock = clock;
    this.timing = timing;
    this.restart();
  }

  /** Whether the count is right to a few frames. A card is watched to find out. */
  get isExact(): boolean {
    const { stepFrames, aborts } = this.timing;
    return stepFrames === 0 || (aborts === 'instant' && this.#score >= EXACT_SCORE);
  }

  /** Whether `unheard` is right to a millisecond or two. */
  get isTight(): boolean {
    return this.isExact || this.#state === 'locked';
  }

  /** Whether it is looking for a step, and so needs counts that are new. */
  get isSearching(): boolean {
    if (this.isExact) return false;
    if (this.#state !== 'locked') return true;
    return !this.#isFine && this.#clock.nowMs - this.#timedAtMs > TIMING_EVERY_MS;
  }

  /** Call when the device has stopped. */
  restart(): void {
    this.#state = 'waiting';
    this.#count = this.unheard = this.timing.lagFrames;
    this.#advancedAtMs = this.#clock.nowMs;
    this.isMoving = false;
  }

  /** Notes frames that were written, or with a minus sign taken back. */
  add(frames: number): void {
    this.#count += frames;
    this.unheard += frames;
    this.#dueMs += (frames * 1000) / this.#clock.rate;
  }

  /** Takes in a reading that was made between its own `nowMs` and the clock's. */
  follow(reading: Reading): void {
    const clock = this.#clock;
    const advance = (this.#count - reading.frames) | 0;
    this.hasAdvanced = advance > 0;
    this.hasRunDry = reading.hasBroken;
    this.unheard = reading.frames;
    if (this.hasAdvanced) this.#advancedAtMs = clock.nowMs;

    if (reading.hasBroken) this.restart();
    else if (this.timing.stepFrames > 0) this.#fitLine(reading, advance);
    this.#count = reading.frames;
    this.#countedAtMs = reading.nowMs - reading.ageMs;
    this.#followedAtMs = clock.nowMs;

    if (reading.hasBroken) this.unheard = reading.frames;
    else if (this.isExact) this.isMoving = clock.nowMs - this.#advancedAtMs < STILL_MS;
    else if (this.#state !== 'waiting') this.#readLine();
    if (this.isSearching) this.#askForReading();
  }

  get #isFine(): boolean {
    return this.timing.stepFrames * 1000 <= SHARP_MS * this.#clock.rate;
  }

  #fitLine(reading: Reading, advance: number): void {
    const { nowMs, rate } = this.#clock;
    const { startsAtOnce, startFrames, lagFrames, stepFrames } = this.timing;
    // By this count the last frame is due no later than `latestMs`.
    const leftMs = (reading.frames * 1000) / rate;
    const latestMs = nowMs - reading.ageMs + leftMs;

    if (this.#state === 'waiting') {
      if (advance <= 0 && !(startsAtOnce && reading.frames - lagFrames >= startFrames)) return;
      this.#state = 'seeking';
      this.#dueMs = Infinity;
      this.#missedSteps = 0;
    }
    this.#dueMs = Math.min(this.#dueMs + (nowMs - this.#followedAtMs) * DRIFT, latestMs);

    const trailMs = reading.nowMs - reading.ageMs + leftMs - this.#dueMs;
    if (trailMs <= EVEN_MS) {
      if (advance > 0) this.#score = Math.min(this.#score + 1, EXACT_SCORE + 1);
    } else if (advance > 0 || this.#score < EXACT_SCORE) {
      // An exact card that stops short once, as when it is unplugged, has not become a coarse one.
      this.#score = this.#score > EXACT_SCORE ? EXACT_SCORE : COARSE_SCORE;
    }

    if (trailMs > (stepFrames * 1000) / rate + JITTER_MS) {
      // No step explains this: the device has paused.
      this.#state = advance > 0 ? 'seeking' : 'waiting';
      this.#dueMs = latestMs;
      this.isMoving = false;
    } else if (advance > 0 && this.isSearching) {
      const soonestMs = this.#countedAtMs + leftMs;
      if (latestMs - soonestMs <= SHARP_MS) {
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

  #readLine(): void {
    const { nowMs, rate } = this.#clock;
    this.unheard = Math.ceil(((this.#dueMs - nowMs) * rate) / 1000) | 0;
    this.isMoving = true;
    // A server's count can be older than the moment at which its queue gave out.
    this.hasRunDry = this.unheard < this.timing.lagFrames;
    if (this.hasRunDry) this.restart();
  }

  #askForReading(): void {
    const clock = this.#clock;
    // Until just before the next step; and ever more slowly for a device that is slow to start.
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
