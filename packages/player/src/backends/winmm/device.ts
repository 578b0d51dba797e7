import { framesIn, WavepipeError } from '@wavepipe/core';
import { bytesPerFrame, type Format } from '@wavepipe/pcm';
import { WHDR_DONE } from '../../shared/flags.js';
import {
  type OutputDevice,
  type OutputSpec,
  type Reading,
  periodFor,
  TAIL_MS,
} from '../backend.js';
import type { Pointer } from '../koffi.js';
import { TIME_BYTES, WAIT_FAILED, type WaveHdr, type Winmm } from './binding.js';
import { check, systemError } from './errors.js';
import { WidePosition } from './position.js';

/** WHDR_DONE comes about this far ahead of the sound (measured under Wine). */
const LAG_MS = 20;

/** The system's mixer takes 10 ms at a time, and wants a few such pieces in hand. */
const MIXER_PERIOD_MS = 10;

/** The driver gets this many waits of a mixer period to hand a header back. */
const MAX_WAITS = 100;

/** A ring of real WAVEHDRs, prepared once and recycled as the driver marks them done. */
export class WinmmDevice implements OutputDevice {
  readonly spec: OutputSpec;

  readonly #api: Winmm;
  readonly #handle: Pointer;
  readonly #event: Pointer;
  readonly #frameBytes: number;
  readonly #lagFrames: number;
  readonly #position: WidePosition;
  readonly #time = new Uint32Array(3);

  readonly #ring: WaveHdr[] = [];
  /** For each header of the ring, how many frames had been written when it was. */
  readonly #ends: Float64Array;
  #oldest = 0;
  #queued = 0;
  #writtenFrames = 0;
  #state: 'stopped' | 'filling' | 'running' = 'stopped';

  constructor(
    api: Winmm,
    handle: Pointer,
    event: Pointer,
    name: string,
    format: Format,
    latencyMs: number,
  ) {
    const { rate } = format;
    this.#api = api;
    this.#handle = handle;
    this.#event = event;
    this.#frameBytes = bytesPerFrame(format);
    this.#position = new WidePosition(format);
    this.#lagFrames = framesIn(LAG_MS, rate);
    const periodFrames = periodFor(3 * MIXER_PERIOD_MS, rate);
    const bufferFrames = Math.max(framesIn(latencyMs, rate), this.#lagFrames + 4 * periodFrames);
    this.spec = {
      name,
      format,
      periodFrames,
      bufferFrames,
      reserveFrames: (this.#lagFrames + bufferFrames) >> 1,
      tailFrames: framesIn(TAIL_MS, rate),
      isExact: false,
    };

    try {
      // Twice what whole periods need, as writes can be shorter.
      while (this.#ring.length * periodFrames < 2 * bufferFrames) this.#prepare();
    } catch (error) {
      this.#tearDown();
      throw error;
    }
    this.#ends = new Float64Array(this.#ring.length);
  }

  get isRunning(): boolean {
    return this.#state !== 'stopped';
  }

  poll(reading: Reading): void {
    const api = this.#api;
    if (this.#state === 'stopped') return;
    if (this.#state === 'filling') {
      check(api, 'waveOutRestart', api.waveOutRestart(this.#handle));
      this.#state = 'running';
    }
    this.#time[0] = TIME_BYTES;
    check(
      api,
      'waveOutGetPosition',
      api.waveOutGetPosition(this.#handle, this.#time, this.#time.byteLength),
    );
    this.#position.update(this.#time);
    this.#recycle();
    reading.hasBroken = this.#queued === 0;
    if (reading.hasBroken) return;
    // Wine's position counts what it has taken, up to 100 ms early. The oldest header bounds it.
    const played = Math.min(this.#position.frames, this.#ends[this.#oldest]!);
    reading.frames = (this.#writtenFrames - Math.max(played - this.#lagFrames, 0)) | 0;
  }

  write(bytes: Uint8Array, frames: number): void {
    const api = this.#api;
    if (this.#state === 'stopped') {
      // The first write would start the driver with one header in hand, and it would run dry.
      check(api, 'waveOutPause', api.waveOutPause(this.#handle));
      this.#state = 'filling';
    }
    this.#awaitHeaders(this.#ring.length - 1);
    const index = (this.#oldest + this.#queued) % this.#ring.length;
    const header = this.#ring[index]!;
    header.fill(bytes, frames * this.#frameBytes);
    check(api, 'waveOutWrite', api.waveOutWrite(this.#handle, header));
    this.#queued++;
    this.#ends[index] = this.#writtenFrames += frames;
  }

  abort(): void {
    if (this.#state === 'stopped') return;
    this.#state = 'stopped';
    check(this.#api, 'waveOutReset', this.#api.waveOutReset(this.#handle));
    // A reset zeroes the driver's position.
    this.#writtenFrames = this.#position.frames = 0;
    this.#awaitHeaders(0);
  }

  wait(ms: number): void {
    if (this.#api.WaitForSingleObject(this.#event, ms) === WAIT_FAILED) {
      throw systemError(this.#api, 'WaitForSingleObject');
    }
  }

  close(): void {
    const [first] = this.#tearDown();
    if (first) throw first;
  }

  #prepare(): void {
    const header = this.#api.allocateHeader(this.spec.periodFrames * this.#frameBytes);
    const result = this.#api.waveOutPrepareHeader(this.#handle, header);
    if (result === 0) this.#ring.push(header);
    else header.free();
    check(this.#api, 'waveOutPrepareHeader', result, 'NO_DEVICE');
  }

  /** The completion routine. It runs here, outside winmm, where wave calls are legal. */
  #recycle(): void {
    while (this.#queued > 0 && this.#ring[this.#oldest]!.flags() & WHDR_DONE) {
      this.#oldest = (this.#oldest + 1) % this.#ring.length;
      this.#queued--;
    }
  }

  #awaitHeaders(mostQueued: number): void {
    this.#recycle();
    for (let waits = 0; this.#queued > mostQueued; waits++) {
      if (waits === MAX_WAITS)
        throw new WavepipeError('DEVICE_LOST', 'The audio driver did not hand its headers back.');
      this.wait(MIXER_PERIOD_MS);
      this.#recycle();
    }
  }

  /** Reset, wait, unprepare, close. Each step is tried whatever came before; returns what failed. */
  #tearDown(): unknown[] {
    const api = this.#api;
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

    attempt(() => this.abort());
    for (const header of this.#ring.splice(0)) {
      // What the driver may still use is leaked, since freeing it would corrupt memory.
      if (
        attempt(() =>
          check(api, 'waveOutUnprepareHeader', api.waveOutUnprepareHeader(this.#handle, header)),
        )
      ) {
        header.free();
      }
    }
    const closed = attempt(() => check(api, 'waveOutClose', api.waveOutClose(this.#handle)));
    if (closed && !api.CloseHandle(this.#event)) errors.push(systemError(api, 'CloseHandle'));
    return errors;
  }
}
