import { framesIn } from '@wavepipe/core';
import type { VoiceSettings } from '../../shared/mail.js';
import { FOR_EVER_MS, type MixClock } from '../mix/mix-clock.js';
import type { Source } from './source.js';

/** How long a first scrap of audio waits for the rest of its period, so as not to start with a gap. */
const GRACE_MS = 4;

/** How long before a start time the device is set running, beyond its buffer. */
const LEAD_MS = 60;

/** Decides when a silent voice may start, and at which frame: its prebuffer and its start time. */
export class StartGate {
  /** Frames of silence before the start, from the beginning of the next period. */
  leadFrames = 0;
  /** Whether the voice is taking over from the one ahead of it, in this very period. */
  isTakingOver = false;

  readonly #clock: MixClock;
  readonly #source: Source;
  readonly #prebufferFrames: number;
  #startAtMs: number;
  #graceEndsMs = 0;

  constructor(settings: VoiceSettings, source: Source, clock: MixClock) {
    this.#clock = clock;
    this.#source = source;
    this.#prebufferFrames = framesIn(settings.prebufferMs, settings.format.rate);
    this.#startAtMs = settings.startAtMs ?? 0;
  }

  /** Whether silence must be mixed before the start. */
  get isCountingDown(): boolean {
    return this.leadFrames > 0 || this.#startAtMs > 0;
  }

  /** Whether the start time is still far off. If so, the thread is woken when it is near. */
  isEarly(): boolean {
    if (this.#startAtMs === 0) return false;
    const clock = this.#clock;
    const earlyMs =
      this.#startAtMs - clock.nowMs - LEAD_MS - (clock.bufferFrames * 1000) / clock.rate;
    if (earlyMs > 0) clock.wakeWithin(Math.ceil(Math.min(earlyMs, FOR_EVER_MS)) | 0);
    return earlyMs > 0;
  }

  /** Says whether the voice may start. Audio that `isReleased` waits for no more to join it. */
  open(isReleased: boolean, hasWholePeriod: boolean): boolean {
    const clock = this.#clock;
    if (!isReleased && !this.#source.has(this.#prebufferFrames)) return false;
    if (!isReleased && !hasWholePeriod && !this.isTakingOver) {
      this.#graceEndsMs ||= clock.nowMs + GRACE_MS;
      if (clock.nowMs < this.#graceEndsMs) {
        clock.wakeWithin(1);
        return false;
      }
    }
    this.#graceEndsMs = 0;
    if (this.isTakingOver) return true;
    // The device's buffer is filled from the prebuffer, which would then cover that much less delay.
    const room = Math.max(clock.bufferFrames - (clock.frame - clock.heardFrame), 0) | 0;
    this.leadFrames = this.#prebufferFrames > 0 && !isReleased ? room : 0;
    return true;
  }

  /** Where in the present period the voice starts; past the end if not yet. Call once a period. */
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
}
