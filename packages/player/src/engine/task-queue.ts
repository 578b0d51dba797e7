import { toWavepipeError } from '@wavepipe/core';

/** Runs slow tasks, such as opening and closing a device, one after another. */
export class TaskQueue {
  #last: Promise<unknown> = Promise.resolve();
  #pending = 0;

  get isBusy(): boolean {
    return this.#pending > 0;
  }

  add<T>(work: () => T | Promise<T>): Promise<T> {
    this.#pending++;
    const result = this.#last.then(work).catch((error: unknown) => {
      throw toWavepipeError(error, 'DEVICE_LOST');
    });
    const count = () => this.#pending--;
    this.#last = result.then(count, count);
    return result;
  }
}
