import { monotonicMs, type WavepipeError } from '@wavepipe/core';
import { limitError, type Limits } from '../wire/limits.js';

/** A connection may save up this many seconds' worth of control messages. */
const BURST_SECONDS = 4;

/** Enforces the limits on one connection's rate of control messages, and on slow messages. */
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
      throw limitError(
        this.#limits,
        'maxControlsPerSecond',
        'The client sent control messages too quickly',
      );
  }

  /**
   * Counts work that can be refused without dropping the client. It may use only half of a burst,
   * so that the client's other messages still have room.
   */
  chargeOrRefuse(count: number, what: string): void {
    const reserve = (BURST_SECONDS * this.#limits.maxControlsPerSecond) / 2;
    if (this.#allowance - count < reserve)
      throw limitError(this.#limits, 'maxControlsPerSecond', what);
    this.#allowance -= count;
  }

  /** Starts the time limit for the message with this count, unless it is running already. */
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
