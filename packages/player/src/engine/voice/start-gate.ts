import { framesIn, wallOffsetMs } from '@wavepipe/core';
import type { VoiceSettings } from '../../shared/messages.js';
import type { MixClock } from '../mix/mix-clock.js';
import type { VoiceSource } from './voice-source.js';

/**
 * How long a voice with less than a period of audio waits for more, to avoid a gap just after its
 * start.
 */
const GRACE_MS = 4;

/** The device is started this much, plus its buffer, before a voice's start time. */
const LEAD_MS = 60;

/**
 * A start time is on the wall clock, which jumps against the monotonic clock when the machine sleeps
 * or its time is set. A waiting voice compares the two clocks this often.
 */
const CLOCK_CHECK_MS = 250;

/**
 * Decides when a silent voice may start, and at which frame, from its prebuffer and its start time.
 */
export class StartGate {
  /** Frames of silence before the start, from the beginning of the next period. */
  leadFrames = 0;
  /** Whether the voice takes over from the previous one in its queue during the current period. */
  isTakingOver = false;

  readonly #clock: MixClock;
  readonly #source: VoiceSource;
  readonly #prebufferMs: number;
  /** The start time on the wall clock and on the monotonic one. The second is 0 if there is none. */
  readonly #startAt: number;
  #startAtMs = 0;
  #checkedClocksAtMs = 0;
  #graceEndsMs = 0;

  constructor(settings: VoiceSettings, source: VoiceSource, clock: MixClock) {
    this.#clock = clock;
    this.#source = source;
    this.#prebufferMs = settings.prebufferMs;
    this.#startAt = settings.startAt ?? 0;
    if (this.#startAt > 0) this.#convertStartTime();
  }

  /** Whether silence must be mixed before the start. */
  get isCountingDown(): boolean {
    return this.leadFrames > 0 || this.#startAtMs > 0;
  }

  /**
   * Whether the start time is still far off. If so, this schedules a wake-up for when it is near.
   */
  isEarly(): boolean {
    if (this.#startAtMs === 0) return false;
    const clock = this.#clock;
    if (clock.nowMs - this.#checkedClocksAtMs >= CLOCK_CHECK_MS) this.#convertStartTime();
    const earlyMs =
      this.#startAtMs - clock.nowMs - LEAD_MS - (clock.bufferFrames * 1000) / clock.rate;
    if (earlyMs > 0) clock.wakeWithin(Math.ceil(Math.min(earlyMs, CLOCK_CHECK_MS)) | 0);
    return earlyMs > 0;
  }

  /** Returns true if the voice may start. With `isReleased`, it does not wait for more audio. */
  open(isReleased: boolean, hasWholePeriod: boolean): boolean {
    const clock = this.#clock;
    const prebufferFrames = framesIn(this.#prebufferMs, this.#source.format.rate);
    if (!isReleased && !this.#source.has(prebufferFrames)) return false;
    if (!isReleased && !hasWholePeriod && !this.isTakingOver) {
      this.#graceEndsMs ||= clock.nowMs + GRACE_MS;
      if (clock.nowMs < this.#graceEndsMs) {
        clock.wakeWithin(1);
        return false;
      }
    }
    this.#graceEndsMs = 0;
    if (this.isTakingOver) return true;
    // Fill the device's buffer with silence first. Filling it from the prebuffer would leave that
    // much less to absorb late audio.
    const room = Math.max(clock.bufferFrames - (clock.frame - clock.heardFrame), 0) | 0;
    this.leadFrames = prebufferFrames > 0 && !isReleased ? room : 0;
    return true;
  }

  /**
   * The frame of this period at which the voice starts, or one past the period. Call it once a
   * period.
   */
  takeOffset(): number {
    const clock = this.#clock;
    let offset = this.leadFrames;
    this.leadFrames = Math.max(offset - clock.periodFrames, 0);
    if (this.#startAtMs > 0) {
      // Voices with the same start time work this out from the same numbers, and so agree.
      const due =
        ((this.#startAtMs - clock.nowMs) * clock.rate) / 1000 - (clock.frame - clock.heardFrame);
      offset = Math.round(Math.max(due, this.isTakingOver ? offset : 0)) | 0;
      if (offset < clock.periodFrames) this.#startAtMs = this.leadFrames = 0;
    }
    return offset;
  }

  #convertStartTime(): void {
    this.#checkedClocksAtMs = this.#clock.nowMs;
    // A time before the monotonic clock's zero is simply in the past.
    this.#startAtMs = Math.max(this.#startAt - wallOffsetMs(), 1);
  }
}
