import { framesIn, monotonicMs } from '@wavepipe/core';
import { bytesPerFrame, type Format } from '@wavepipe/pcm';
import {
  EXACT_TIMING,
  type OutputDevice,
  type OutputSpec,
  type DeviceReading,
  periodFor,
} from '../backend.js';

/**
 * After a late wake-up the device catches up, to keep pace with a reader, but by at most this much.
 */
const MAX_CATCH_UP_MS = 100;

/** The destination of a clocked device's frames: a file, a pipe or nowhere. */
export interface FrameWriter {
  readonly name: string;
  readonly format: Format;
  /** How much silence to add after a sound, for a reader that takes only whole blocks. */
  readonly tailMs: number;
  /** Whether the destination gets only sounds, with no silence after or between them. */
  readonly omitsPadding: boolean;
  /**
   * Writes whole frames from the start of `bytes`, up to `byteLength`. Returns the bytes written.
   */
  write(bytes: Uint8Array, byteLength: number): number;
}

/** A device with no hardware: it passes frames on in real time, by the system's clock. */
export class ClockedDevice implements OutputDevice {
  readonly spec: OutputSpec;

  readonly #writer: FrameWriter;
  readonly #frameBytes: number;
  readonly #bytes: Uint8Array;
  #heldFrames = 0;
  /** When the first held frame is due, or NaN while stopped. */
  #dueMs = NaN;

  constructor(writer: FrameWriter, latencyMs: number) {
    const { name, format } = writer;
    const periodFrames = periodFor(latencyMs, format.rate);
    const bufferFrames = Math.max(framesIn(latencyMs, format.rate), 3 * periodFrames);
    this.spec = {
      name,
      format,
      periodFrames,
      bufferFrames,
      reserveFrames: periodFrames >> 1,
      tailFrames: framesIn(writer.tailMs, format.rate),
      omitsPadding: writer.omitsPadding,
      ...EXACT_TIMING,
    };
    this.#writer = writer;
    this.#frameBytes = bytesPerFrame(writer.format);
    this.#bytes = new Uint8Array((2 * bufferFrames + periodFrames) * this.#frameBytes);
  }

  poll(reading: DeviceReading): void {
    if (this.#heldFrames > 0) this.#writeDueFrames(reading);
    reading.frames = this.#heldFrames;
  }

  #writeDueFrames({ nowMs }: DeviceReading): void {
    const { rate } = this.spec.format;
    this.#dueMs = Math.max(this.#dueMs, nowMs - MAX_CATCH_UP_MS);
    const due = Math.min(Math.floor(((nowMs - this.#dueMs) * rate) / 1000), this.#heldFrames);
    if (due <= 0) return;

    const taken = this.#writer.write(this.#bytes, due * this.#frameBytes);
    this.#bytes.copyWithin(0, taken, this.#heldFrames * this.#frameBytes);
    this.#heldFrames -= taken / this.#frameBytes;
    this.#dueMs += ((taken / this.#frameBytes) * 1000) / rate;
  }

  write(bytes: Uint8Array, frames: number): void {
    if (Number.isNaN(this.#dueMs)) this.#dueMs = monotonicMs();
    const at = this.#heldFrames * this.#frameBytes;
    // Copy byte by byte, since `subarray` would allocate on the audio thread.
    for (let i = 0; i < frames * this.#frameBytes; i++) this.#bytes[at + i] = bytes[i]!;
    this.#heldFrames += frames;
  }

  abort(): void {
    this.#heldFrames = 0;
    this.#dueMs = NaN;
  }

  close(): void {
    this.abort();
  }
}
