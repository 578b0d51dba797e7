import { Worker } from 'node:worker_threads';
import { messageOf, WavepipeError } from '@wavepipe/core';
import { EchoRing } from '../shared/echo-ring.js';
import type { TapSettings } from '../shared/mail.js';
import { weigh } from '../shared/memory.js';
import type { Input } from './input.js';
import type { Output } from './output.js';

type OnFailure = (error: WavepipeError) => void;

/** By the numbers of the input and the output, which a new engine gives anew. */
const running = new Map<string, Canceller>();

/** The thread that takes one output's sound out of one microphone, for all who record it so. */
export class Canceller {
  readonly settings: NonNullable<TapSettings['echo']>;

  readonly #key: string;
  readonly #worker: Worker;
  readonly #users = new Set<OnFailure>();

  /** Pair each call with `release`. */
  static acquire(input: Input, output: Output, onFailure: OnFailure): Canceller {
    const link = output.engine();
    input.engine();
    const key = `${input.id} ${output.id}`;
    const canceller =
      running.get(key) ?? new Canceller(key, link.newId(), output.id, link.port.signals.buffer);
    running.set(key, canceller);
    canceller.#users.add(onFailure);
    return canceller;
  }

  private constructor(key: string, id: number, output: number, signals: SharedArrayBuffer) {
    const ring = new EchoRing().buffer;
    weigh(ring.byteLength);
    this.#key = key;
    this.settings = { id, output, ring };
    this.#worker = new Worker(new URL('./echo-thread.js', import.meta.url), {
      workerData: { ring, signals },
      execArgv: [],
    });
    this.#worker.on('error', (error) => this.#fail(error)).on('exit', () => this.#fail('it ended'));
    this.#worker.unref();
  }

  release(onFailure: OnFailure): void {
    this.#users.delete(onFailure);
    if (this.#users.size > 0) return;
    this.#forget();
    void this.#worker.terminate();
  }

  #fail(cause: unknown): void {
    this.#forget();
    const message = `The echo canceller failed: ${messageOf(cause)}. The next recording gets a new one.`;
    for (const onFailure of this.#users)
      onFailure(new WavepipeError('ENGINE_FAILED', message, { cause }));
  }

  #forget(): void {
    if (running.get(this.#key) === this) running.delete(this.#key);
  }
}
