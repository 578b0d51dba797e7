import type { WavepipeError } from '@wavepipe/core';

interface Mark {
  readonly index: number;
  resolve(frames: number): void;
  reject(error: WavepipeError): void;
}

/** The calls of `heard()` that wait for an index of a stream to be heard, in order. */
export class Marks {
  #waiting: Mark[] = [];

  /** The index of the first waiting mark, or Infinity. */
  get firstIndex(): number {
    return this.#waiting[0]?.index ?? Infinity;
  }

  /** The index of the last waiting mark, or 0. */
  get lastIndex(): number {
    return this.#waiting.at(-1)?.index ?? 0;
  }

  add(index: number): Promise<number> {
    return new Promise((resolve, reject) => this.#waiting.push({ index, resolve, reject }));
  }

  /** Resolves the marks up to `index` with `frames`. Returns true if there were any. */
  pass(index: number, frames: number): boolean {
    let count = 0;
    while (count < this.#waiting.length && this.#waiting[count]!.index <= index) count++;
    for (const mark of this.#waiting.splice(0, count)) mark.resolve(frames);
    return count > 0;
  }

  fail(error: WavepipeError): void {
    for (const mark of this.#waiting.splice(0)) mark.reject(error);
  }

  /** Gives all waiting marks the outcome of the flush that drops their audio. */
  settleWith(outcome: Promise<number>): void {
    for (const { resolve, reject } of this.#waiting.splice(0)) outcome.then(resolve, reject);
  }
}
