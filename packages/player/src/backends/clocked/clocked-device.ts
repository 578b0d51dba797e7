import { framesIn, monotonicMs } from '@wavepipe/core';
import { bytesPerFrame, type Format } from '@wavepipe/pcm';
import {
  EXACT_TIMING,
  type OutputDevice,
  type OutputSpec,
  type Reading,
  periodFor,
} from '../backend.js';

/** A late wake-up is made good, so that a reader's clock is kept up with, but only this much. */
const MAX_CATCH_UP_MS = 100;

/** Where the frames go when their time comes. */
export interface Outlet {
  readonly name: string;
  readonly format: Format;
  /** Silence for a reader that takes audio only in whole blocks. */
  readonly tailMs: number;
  /** Takes whole frames from the start of `bytes`, up to `byteLength`, and says how many bytes. */
  take(bytes: Uint8Array, byteLength: number): number;
}

/** A device with no hardware: it passes frames on in real time, by the system's clock. */
export class ClockedDevice implements OutputDevice {
  readonly spec: OutputSpec;

  readonly #outlet: Outlet;
  readonly #frameBytes: number;
  readonly #bytes: Uint8Array;
  #held = 0;
  /** When the first held frame is due, or NaN while stopped. */
  #dueMs = NaN;

  constructor(outlet: Outlet, latencyMs: number) {
    const { name, format } = outlet;
    const periodFrames = periodFor(latencyMs, format.rate);
    const bufferFrames = Math.max(framesIn(latencyMs, format.rate), 3 * periodFrames);
    this.spec = {
      name,
      format,
      periodFrames,
      bufferFrames,
      reserveFrames: periodFrames >> 1,
      tailFrames: framesIn(outlet.tailMs, format.rate),
      ...EXACT_TIMING,
    };
    this.#outlet = outlet;
    this.#frameBytes = bytesPerFrame(outlet.format);
    this.#bytes = new Uint8Array((2 * bufferFrames + periodFrames) * this.#frameBytes);
  }

  poll(reading: Reading): void {
    if (this.#held > 0) this.#passOn(reading);
    reading.frames = this.#held;
  }

  #passOn({ nowMs }: Reading): void {
    const { rate } = this.spec.format;
    this.#dueMs = Math.max(this.#dueMs, nowMs - MAX_CATCH_UP_MS);
    const due = Math.min(Math.floor(((nowMs - this.#dueMs) * rate) / 1000), this.#held);
    if (due <= 0) return;

    const taken = this.#outlet.take(this.#bytes, due * this.#frameBytes);
    this.#bytes.copyWithin(0, taken, this.#held * this.#frameBytes);
    this.#held -= taken / this.#frameBytes;
    this.#dueMs += ((taken / this.#frameBytes) * 1000) / rate;
  }

  write(bytes: Uint8Array, frames: number): void {
    if (Number.isNaN(this.#dueMs)) this.#dueMs = monotonicMs();
    const at = this.#held * this.#frameBytes;
    // A view of just these frames would be garbage.
    for (let i = 0; i < frames * this.#frameBytes; i++) this.#bytes[at + i] = bytes[i]!;
    this.#held += frames;
  }

  abort(): void {
    this.#held = 0;
    this.#dueMs = NaN;
  }

  close(): void {
    this.abort();
  }
}
