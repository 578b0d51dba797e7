import { WavepipeError } from '@wavepipe/core';
import { bytesPerFrame, type Format } from '@wavepipe/pcm';
import { type MmTime, TIME_BYTES, TIME_MS, TIME_SAMPLES } from './binding.js';

/** Turns the driver's 32-bit position, in whichever unit it answers, into frames that never wrap. */
export class WidePosition {
  frames = 0;

  readonly #frameBytes: number;
  readonly #rate: number;

  constructor(format: Format) {
    this.#frameBytes = bytesPerFrame(format);
    this.#rate = format.rate;
  }

  update(time: MmTime): void {
    const unit = time[0];
    if (unit !== TIME_BYTES && unit !== TIME_SAMPLES && unit !== TIME_MS) {
      throw new WavepipeError(
        'DEVICE_LOST',
        `waveOutGetPosition answered in unit ${unit}, which is not a time.`,
      );
    }
    const units = unit === TIME_BYTES ? this.#frameBytes : unit === TIME_MS ? 1000 / this.#rate : 1;
    // Choose the number of 32-bit wraps that puts the new position nearest to the previous one.
    const wraps = Math.round((this.frames * units - time[1]!) / 2 ** 32);
    this.frames = Math.max(this.frames, Math.floor((time[1]! + wraps * 2 ** 32) / units + 1e-6));
  }
}
