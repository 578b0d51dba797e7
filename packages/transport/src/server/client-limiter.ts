import { monotonicMs, type WavepipeError } from '@wavepipe/core';
import { limitError, type Limits } from '../wire/limits.js';

/** A connection may save up this many seconds' worth of control messages. */
const BURST_SECONDS = 4;

/** Holds one connection to the limits on time and on the rate of control messages. */
export class ClientLimiter {
  readonly #limits: Limits;
  readonly #onBreach: (error: WavepipeError) => void;
  #allowance: number;
  #countedAtMs = monotonicMs();
  #timer: NodeJS.Timeout | undefined;
  #timedMessage = -1;

  constructor(limits: Limits, onBreach: (error: WavepipeError) => void) {
    this.#limits = limits;
    this.#onBreach = onBreach;
    this.#allowance = BURST_SECONDS * limits.maxControlsPerSecond;
  }

  /** Counts control messages, and throws if there have been too many. */
  charge(count: number): void {
    const rate = this.#limits.maxControlsPerSecond;
    const nowMs = monotonicMs();
    this.#allowance =
      Math.min(
        this.#allowance + ((nowMs - this.#countedAtMs) * rate) / 1000,
        BURST_SECONDS * rate,
      ) - count;
    this.#countedAtMs = nowMs;
    if (this.#allowance < 0)
      throw limitError(this.#limits, 'maxControlsPerSecond', 'Control messages came in a flood');
  }

  /** Gives the message with this number its time to arrive whole. */
  awaitMessage(number: number): void {
    if (number === this.#timedMessage) return;
    this.#timedMessage = number;
    if (this.#timer) return void this.#timer.refresh();
    this.#timer = setTimeout(() => {
      if (this.#timedMessage < 0) return;
      this.#onBreach(limitError(this.#limits, 'messageMs', 'A message took too long to arrive'));
    }, this.#limits.messageMs).unref();
  }

  noteWholeMessages(): void {
    this.#timedMessage = -1;
  }

  stop(): void {
    clearTimeout(this.#timer);
  }
}
