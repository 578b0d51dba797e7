import { WavepipeError } from '@wavepipe/core';
import { WHDR_DONE } from '../../shared/flags.js';
import type { Pointer } from '../koffi.js';
import { type Family, WAIT_FAILED, type WaveHdr, type Winmm } from './binding.js';
import { check, systemError } from './errors.js';

/** The system's mixer takes and gives 10 ms at a time. */
export const MIXER_PERIOD_MS = 10;

/** The driver gets this many waits of a mixer period to hand a header back. */
const MAX_WAITS = 100;

/** A wave device that has just been opened, and the event that its driver signals. */
export interface WaveHandle {
  readonly api: Winmm;
  readonly family: Family;
  readonly handle: Pointer;
  readonly event: Pointer;
}

/** Real WAVEHDRs, prepared once, and lent to the driver in turn. */
export class HeaderRing {
  readonly headers: WaveHdr[] = [];
  /** The first of those that are lent, and how many are. */
  oldest = 0;
  lent = 0;

  readonly #wave: WaveHandle;

  /** Takes the handle over, and closes it if this fails. */
  constructor(wave: WaveHandle, count: number, headerBytes: number) {
    this.#wave = wave;
    try {
      while (this.headers.length < count) this.#prepare(headerBytes);
    } catch (error) {
      this.#tearDown();
      throw error;
    }
  }

  /** The index of the next to be lent. */
  get next(): number {
    return (this.oldest + this.lent) % this.headers.length;
  }

  /** Whether the driver has finished with one of those that are lent. */
  isDone(nth: number): boolean {
    const header = this.headers[(this.oldest + nth) % this.headers.length]!;
    return nth < this.lent && (header.flags() & WHDR_DONE) !== 0;
  }

  lend(): void {
    const { api, family, handle } = this.#wave;
    const name = family === 'waveOut' ? 'waveOutWrite' : 'waveInAddBuffer';
    check(api, name, api[name](handle, this.headers[this.next]!));
    this.lent++;
  }

  takeOldest(): void {
    this.oldest = (this.oldest + 1) % this.headers.length;
    this.lent--;
  }

  /** The completion routine. It runs here, outside winmm, where wave calls are legal. */
  recycle(): void {
    while (this.isDone(0)) this.takeOldest();
  }

  awaitHeaders(mostLent: number): void {
    this.recycle();
    for (let waits = 0; this.lent > mostLent; waits++) {
      if (waits === MAX_WAITS)
        throw new WavepipeError('DEVICE_LOST', 'The audio driver did not hand its headers back.');
      this.wait(MIXER_PERIOD_MS);
      this.recycle();
    }
  }

  wait(ms: number): void {
    const { api, event } = this.#wave;
    if (api.WaitForSingleObject(event, ms) === WAIT_FAILED)
      throw systemError(api, 'WaitForSingleObject');
  }

  /** Stops the device, and takes every header back. */
  reset(): void {
    const { api, family, handle } = this.#wave;
    check(api, `${family}Reset`, api[`${family}Reset`](handle));
    this.awaitHeaders(0);
  }

  close(): void {
    const [first] = this.#tearDown();
    if (first) throw first;
  }

  #prepare(bytes: number): void {
    const { api, family, handle } = this.#wave;
    const header = api.allocateHeader(bytes);
    const result = api[`${family}PrepareHeader`](handle, header);
    if (result === 0) this.headers.push(header);
    else header.free();
    check(api, `${family}PrepareHeader`, result, 'NO_DEVICE');
  }

  /** Reset, wait, unprepare, close. Each step is tried whatever came before; returns what failed. */
  #tearDown(): unknown[] {
    const { api, family, handle, event } = this.#wave;
    const errors: unknown[] = [];
    const attempt = (step: () => void): boolean => {
      try {
        step();
        return true;
      } catch (error) {
        errors.push(error);
        return false;
      }
    };

    if (this.lent > 0) attempt(() => this.reset());
    const unprepare = `${family}UnprepareHeader` as const;
    for (const header of this.headers.splice(0)) {
      // What the driver may still use is leaked, since freeing it would corrupt memory.
      if (attempt(() => check(api, unprepare, api[unprepare](handle, header)))) header.free();
    }
    const closed = attempt(() => check(api, `${family}Close`, api[`${family}Close`](handle)));
    if (closed && !api.CloseHandle(event)) errors.push(systemError(api, 'CloseHandle'));
    return errors;
  }
}
