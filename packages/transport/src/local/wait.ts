import { abortError, checkRange, WavepipeError } from '@wavepipe/core';

/** Limits how long a socket's method may wait. */
export interface WaitOptions {
  /** Default: 30000. `Infinity` waits for ever. */
  readonly timeoutMs?: number;
  readonly signal?: AbortSignal;
}

const MAX_TIMER_MS = 2 ** 31 - 1;

/** Promises that each wait for a condition. Their owner calls `recheck` when its state changes. */
export class Conditions {
  readonly #checks = new Set<() => void>();

  get isAwaited(): boolean {
    return this.#checks.size > 0;
  }

  recheck(): void {
    if (this.#checks.size > 0) for (const check of this.#checks) check();
  }

  /** Resolves with the first value of `attempt` other than undefined, or rejects with what it throws. */
  until<T>(
    what: string,
    attempt: () => T | undefined,
    { timeoutMs = 30_000, signal }: WaitOptions = {},
  ): Promise<T> {
    return new Promise((resolve, reject) => {
      checkRange('timeoutMs', timeoutMs, 0, Infinity);
      let timer: NodeJS.Timeout | undefined;
      const finish = () => {
        clearTimeout(timer);
        signal?.removeEventListener('abort', check);
        this.#checks.delete(check);
      };
      const check = () => {
        try {
          if (signal?.aborted) throw abortError(signal);
          const value = attempt();
          if (value === undefined) return;
          resolve(value);
        } catch (error) {
          reject(error);
        }
        finish();
      };

      if (timeoutMs <= MAX_TIMER_MS) {
        timer = setTimeout(() => {
          finish();
          reject(new WavepipeError('SOCKET_TIMEOUT', `Waited ${timeoutMs} ms for ${what}.`));
        }, timeoutMs);
      }
      signal?.addEventListener('abort', check);
      this.#checks.add(check);
      check();
    });
  }
}
