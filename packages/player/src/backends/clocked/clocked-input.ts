import { framesIn } from '@wavepipe/core';
import { bytesPerFrame, type Format } from '@wavepipe/pcm';
import type { DeviceSpec, InputDevice, Reading } from '../backend.js';

const PERIOD_MS = 10;

/** Where the frames come from when their time has come. */
export interface Inlet {
  readonly name: string;
  readonly format: Format;
  /** Puts the next `byteLength` bytes at the start of `bytes`. */
  give(bytes: Uint8Array, byteLength: number): void;
  close?(): void;
}

/** An input with no hardware: it gives frames in real time, by the system's clock. */
export class ClockedInput implements InputDevice {
  readonly spec: DeviceSpec;

  readonly #inlet: Inlet;
  readonly #frameBytes: number;
  /** When the first frame was due, or NaN before the first read. */
  #startMs = NaN;
  #givenFrames = 0;

  constructor(inlet: Inlet) {
    const { name, format } = inlet;
    this.spec = { name, format, periodFrames: framesIn(PERIOD_MS, format.rate) };
    this.#inlet = inlet;
    this.#frameBytes = bytesPerFrame(format);
  }

  read(bytes: Uint8Array, frames: number, reading: Reading): void {
    const framesPerMs = this.spec.format.rate / 1000;
    if (Number.isNaN(this.#startMs)) this.#startMs = reading.nowMs;
    reading.ageMs = reading.nowMs - this.#startMs - this.#givenFrames / framesPerMs;
    reading.frames = Math.min(Math.max(Math.floor(reading.ageMs * framesPerMs), 0), frames) | 0;
    this.#inlet.give(bytes, reading.frames * this.#frameBytes);
    this.#givenFrames += reading.frames;
  }

  close(): void {
    this.#inlet.close?.();
  }
}
