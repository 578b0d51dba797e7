import { toWavepipeError } from '@wavepipe/core';
import type { Backend, BackendName } from '../backends/backend.js';

/** What the engine needs from the thread that it runs on. */
export interface Platform {
  loadBackend(name?: BackendName): Promise<Backend>;
  /** Whether the thread has real-time priority. */
  isRealtime(): boolean;
}

/** A back end that is loaded when it is first needed, and kept until it is given back. */
export class BackendLease {
  backend: Backend | undefined;

  readonly #platform: Platform;
  readonly #name: BackendName | undefined;

  constructor(platform: Platform, name: BackendName | undefined) {
    this.#platform = platform;
    this.#name = name;
  }

  async load(): Promise<Backend> {
    return (this.backend ??= await this.#platform.loadBackend(this.#name));
  }

  dispose(): void {
    const { backend } = this;
    this.backend = undefined;
    backend?.dispose?.();
  }
}

/** Runs slow steps, such as opening and closing, one after another. */
export class Steps {
  #last: Promise<unknown> = Promise.resolve();
  #left = 0;

  get isBusy(): boolean {
    return this.#left > 0;
  }

  add<T>(work: () => T | Promise<T>): Promise<T> {
    this.#left++;
    const result = this.#last.then(work).catch((error: unknown) => {
      throw toWavepipeError(error, 'DEVICE_LOST');
    });
    const count = () => this.#left--;
    this.#last = result.then(count, count);
    return result;
  }
}
