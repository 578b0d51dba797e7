import { framesIn } from '@wavepipe/core';
import { bytesPerFrame, type Format } from '@wavepipe/pcm';
import type { DeviceSpec, InputDevice, DeviceReading } from '../backend.js';

const PERIOD_MS = 10;

/** The origin of a clocked input's frames: a file, or silence. */
export interface FrameReader {
  readonly name: string;
  readonly format: Format;
  /** Puts the next `byteLength` bytes at the start of `bytes`. */
  read(bytes: Uint8Array, byteLength: number): void;
  close?(): void;
}

/** An input with no hardware: it gives frames in real time, by the system's clock. */
export class ClockedInput implements InputDevice {
  readonly spec: DeviceSpec;

  readonly #reader: FrameReader;
  readonly #frameBytes: number;
  /** When the first frame was due, or NaN before the first read. */
  #startMs = NaN;
  #givenFrames = 0;

  constructor(reader: FrameReader) {
    const { name, format } = reader;
    this.spec = { name, format, periodFrames: framesIn(PERIOD_MS, format.rate) };
    this.#reader = reader;
    this.#frameBytes = bytesPerFrame(format);
  }

  read(bytes: Uint8Array, frames: number, reading: DeviceReading): void {
    const framesPerMs = this.spec.format.rate / 1000;
    if (Number.isNaN(this.#startMs)) this.#startMs = reading.nowMs;
    reading.ageMs = reading.nowMs - this.#startMs - this.#givenFrames / framesPerMs;
    reading.frames = Math.min(Math.max(Math.floor(reading.ageMs * framesPerMs), 0), frames) | 0;
    this.#reader.read(bytes, reading.frames * this.#frameBytes);
    this.#givenFrames += reading.frames;
  }

  close(): void {
    this.#reader.close?.();
  }
}
