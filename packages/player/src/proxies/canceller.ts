import type { Worker } from 'node:worker_threads';
import { messageOf, WavepipeError } from '@wavepipe/core';
import { EchoRing } from '../shared/echo-ring.js';
import type { TapSettings } from '../shared/messages.js';
import { addMemoryPressure } from '../shared/memory.js';
import type { Input } from './input.js';
import type { Output } from './output.js';
import { startThread } from '../workers/start-thread.js';

type OnFailure = (error: WavepipeError) => void;

const WATCH_MS = 1000;
/**
 * A canceller that cleans no block for this long has hung. One that merely lags causes an overrun.
 */
const HANG_MS = 5000;

/** The running cancellers, by their input, channel and output. */
const running = new Map<string, Canceller>();

function cancellerFailed(cause: unknown): WavepipeError {
  const message = `The echo canceller failed: ${messageOf(cause)}. The next recording gets a new one.`;
  return new WavepipeError('ENGINE_FAILED', message, { cause });
}

/**
 * Starts and watches an echo canceller's thread. All recordings that cancel one output's echo in
 * the same channels of one input share it.
 */
export class Canceller {
  readonly settings: NonNullable<TapSettings['echo']>;

  readonly #key: string;
  readonly #worker: Worker;
  readonly #watchdog: NodeJS.Timeout;
  readonly #users = new Set<OnFailure>();

  /** Pair each call with `release`. */
  static acquire(
    input: Input,
    channel: number | undefined,
    output: Output,
    onFailure: OnFailure,
  ): Canceller {
    const engine = output.engine();
    input.engine();
    const key = `${input.id} ${channel} ${output.id}`;
    const canceller =
      running.get(key) ?? new Canceller(key, engine.newId(), engine.port.signals.buffer);
    running.set(key, canceller);
    canceller.#users.add(onFailure);
    return canceller;
  }

  private constructor(key: string, id: number, signals: SharedArrayBuffer) {
    const blocks = new EchoRing();
    const ring = blocks.buffer;
    addMemoryPressure(ring.byteLength);
    this.#key = key;
    this.settings = { id, ring };
    try {
      this.#worker = startThread('echo-thread.js', { workerData: { ring, signals } });
    } catch (error) {
      throw cancellerFailed(error);
    }
    this.#worker.on('error', (error) => this.#fail(error)).on('exit', () => this.#fail('it ended'));
    this.#worker.unref();
    this.#watchdog = this.#watch(blocks);
  }

  release(onFailure: OnFailure): void {
    this.#users.delete(onFailure);
    if (this.#users.size > 0) return;
    this.#forget();
    void this.#worker.terminate();
  }

  #fail(cause: unknown): void {
    this.#forget();
    for (const onFailure of this.#users) onFailure(cancellerFailed(cause));
  }

  #watch(ring: EchoRing): NodeJS.Timeout {
    let [cleaned, stuckMs] = [0, 0];
    return setInterval(() => {
      stuckMs = ring.cleaned === cleaned && ring.submitted !== cleaned ? stuckMs + WATCH_MS : 0;
      cleaned = ring.cleaned;
      if (stuckMs >= HANG_MS) this.#fail('it has stopped answering');
    }, WATCH_MS).unref();
  }

  #forget(): void {
    clearInterval(this.#watchdog);
    if (running.get(this.#key) === this) running.delete(this.#key);
  }
}
