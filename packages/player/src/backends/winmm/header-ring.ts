import { WavepipeError } from '@wavepipe/core';
import { WHDR_DONE } from '../../shared/flags.js';
import type { Pointer } from '../koffi.js';
import { callSlow } from '../slow-calls.js';
import { type Family, WAIT_FAILED, type WaveHdr, type Winmm } from './binding.js';
import { check, systemError } from './errors.js';

/** Windows' mixer processes audio in periods of this length. */
export const MIXER_PERIOD_MS = 10;

/** A device is lost if its driver returns no header within this many mixer periods. */
const MAX_WAITS = 100;

/** A wave device that has just been opened, and the event that its driver signals. */
export interface WaveDevice {
  readonly api: Winmm;
  readonly family: Family;
  readonly handle: Pointer;
  readonly event: Pointer;
}

/** A ring of WAVEHDRs, which are prepared once and then submitted to the driver in turn. */
export class HeaderRing {
  readonly wave: WaveDevice;
  readonly headers: WaveHdr[] = [];
  /** The index of the oldest header that the driver has, and how many headers it has. */
  oldest = 0;
  submitted = 0;

  /** Takes ownership of the open device. */
  constructor(wave: WaveDevice) {
    this.wave = wave;
  }

  prepare(count: number, headerBytes: number): void {
    while (this.headers.length < count) this.#prepareOne(headerBytes);
  }

  /** The index of the next header to submit. */
  get next(): number {
    return (this.oldest + this.submitted) % this.headers.length;
  }

  /** Whether the driver has finished with the `nth` oldest of the submitted headers. */
  isDone(nth: number): boolean {
    const header = this.headers[(this.oldest + nth) % this.headers.length]!;
    return nth < this.submitted && (header.flags() & WHDR_DONE) !== 0;
  }

  submit(): void {
    const { api, family, handle } = this.wave;
    const name = family === 'waveOut' ? 'waveOutWrite' : 'waveInAddBuffer';
    check(api, name, api[name](handle, this.headers[this.next]!));
    this.submitted++;
  }

  reclaimOldest(): void {
    this.oldest = (this.oldest + 1) % this.headers.length;
    this.submitted--;
  }

  /**
   * Reclaims finished headers. This is not a driver callback, since wave calls are illegal in one.
   */
  recycle(): void {
    while (this.isDone(0)) this.reclaimOldest();
  }

  /** Waits until the driver has no more than `maxSubmitted` headers. */
  awaitHeaders(maxSubmitted: number): void {
    this.recycle();
    for (let waits = 0; this.submitted > maxSubmitted; waits++) {
      if (waits === MAX_WAITS)
        throw new WavepipeError('DEVICE_LOST', 'The audio driver did not return its buffers.');
      this.wait(MIXER_PERIOD_MS);
      this.recycle();
    }
  }

  wait(ms: number): void {
    const { api, event } = this.wave;
    if (api.WaitForSingleObject(event, ms) === WAIT_FAILED)
      throw systemError(api, 'WaitForSingleObject');
  }

  /** Stops the device, and takes every header back. */
  reset(): void {
    const { api, family, handle } = this.wave;
    check(api, `${family}Reset`, api[`${family}Reset`](handle));
    this.awaitHeaders(0);
  }

  #prepareOne(bytes: number): void {
    const { api, family, handle } = this.wave;
    const header = api.allocateHeader(bytes);
    const result = api[`${family}PrepareHeader`](handle, header);
    if (result === 0) this.headers.push(header);
    else header.free();
    check(api, `${family}PrepareHeader`, result, 'NO_DEVICE');
  }

  /**
   * Resets the device, unprepares the headers and closes it. Every step runs even if an earlier one
   * fails. Throws the first error.
   */
  async close(): Promise<void> {
    const { api, family, handle, event } = this.wave;
    const errors: unknown[] = [];
    const attempt = async (step: () => unknown): Promise<boolean> => {
      try {
        await step();
        return true;
      } catch (error) {
        errors.push(error);
        return false;
      }
    };
    const call = async (name: `${Family}${'Reset' | 'Close'}`) =>
      check(api, name, await callSlow(api[name], handle));

    if (this.submitted > 0)
      await attempt(() => call(`${family}Reset`).then(() => this.awaitHeaders(0)));
    const unprepare = `${family}UnprepareHeader` as const;
    for (const header of this.headers.splice(0)) {
      // A header that the driver may still use is leaked, since freeing it would corrupt memory.
      if (await attempt(() => check(api, unprepare, api[unprepare](handle, header)))) header.free();
    }
    const closed = await attempt(() => call(`${family}Close`));
    if (closed && !api.CloseHandle(event)) errors.push(systemError(api, 'CloseHandle'));
    if (errors.length > 0) throw errors[0];
  }
}
