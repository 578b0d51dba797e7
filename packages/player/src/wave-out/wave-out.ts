import { EventEmitter } from 'node:events';
import {
  checkRange,
  codeOf,
  type DeviceInfo,
  type DeviceStatus,
  isolated,
  MAX_VOLUME,
  type Position,
  positionAt,
  quote,
} from '@wavepipe/core';
import { bytesPerFrame, checkFormat, type Format, MAX_SPEED, MIN_SPEED } from '@wavepipe/pcm';
import { Handle } from '../handles/handle.js';
import type { DeviceOptions } from '../handles/output-options.js';
import { listDevices, Output } from '../handles/output.js';
import { WHDR_DONE, WHDR_INQUEUE, WHDR_PREPARED } from '../shared/flags.js';
import { errorText, toWaveError, waveError } from './errors.js';
import { HeaderRecord, type WaveHeader } from './header.js';

const MAX_HEADERS = 16384;
const MAX_HEADER_BYTES = 2 ** 28;
const VOLUME_RAMP_MS = 5;
const MIN_PITCH = 0.5;
const MAX_PITCH = 2;

/** A failure has been reported as an event. */
const ignore = () => {};

/** What `WaveOut.open` takes. */
export interface WaveOutOptions<User = unknown> extends DeviceOptions {
  readonly format: Format;
  /**
   * The completion callback. It runs once for each write, in order, never inside another call, and
   * may call anything.
   */
  readonly onDone?: (header: WaveHeader<User>) => unknown;
}

/** A device, and what a handle on it can do. */
export interface WaveOutCaps extends DeviceInfo {
  readonly supports: {
    readonly volume: boolean;
    readonly leftRightVolume: boolean;
    readonly playbackRate: boolean;
    /** Pitch without a change of speed. */
    readonly pitch: boolean;
  };
}

/** What has been heard since the handle was opened or reset. It never wraps. */
export interface WaveOutPosition extends Position {
  readonly bytes: number;
}

/** A linear gain for both sides, or one for each. */
export type WaveOutVolume = number | { readonly left: number; readonly right: number };

/** The events of a {@link WaveOut}. */
export interface WaveOutEvents {
  /** `onDone` threw, or the device failed for good. With no listener it is a process warning. */
  error: [error: Error];
  /** The device's state has changed. */
  device: [status: DeviceStatus];
}

function checkWhole(name: string, value: unknown, min: number, max: number): number {
  const number = checkRange(name, value, min, max, 'MMSYSERR_INVALPARAM');
  if (Number.isInteger(number)) return number;
  throw waveError('MMSYSERR_INVALPARAM', `${name} must be a whole number, not ${number}.`);
}

/** An open handle in winmm's model, the same on every system. Misuse throws with winmm's codes. */
export class WaveOut<User = unknown> extends EventEmitter<WaveOutEvents> {
  readonly format: Format;

  readonly #output: Output;
  readonly #handle: Handle<HeaderRecord<User>>;
  readonly #onDone: WaveOutOptions<User>['onDone'];
  readonly #records = new WeakMap<WaveHeader<User>, HeaderRecord<User>>();
  #preparedCount = 0;
  #state: 'opening' | 'open' | 'closed' = 'opening';
  #volume: WaveOutVolume = 1;
  #playbackRate = 1;
  #pitch = 1;
  #resetsPending = 0;
  #framesAtReset = 0;

  /** Opens a handle. Any number of them can share a device, and are mixed. */
  static async open<User = unknown>(options: WaveOutOptions<User>): Promise<WaveOut<User>> {
    try {
      const format = checkFormat(options?.format);
      if (options.onDone !== undefined && typeof options.onDone !== 'function') {
        throw waveError('MMSYSERR_INVALPARAM', 'onDone must be a function.');
      }
      return await WaveOut.openOn(Output.acquire(options), { ...options, format });
    } catch (error) {
      throw toWaveError(error);
    }
  }

  /** @internal */
  static async openOn<User>(output: Output, options: WaveOutOptions<User>): Promise<WaveOut<User>> {
    const out = new WaveOut(output, options);
    try {
      await output.open();
      if (out.#handle.failure) throw out.#handle.failure;
    } catch (error) {
      await out.#letGo();
      throw out.#handle.failure ?? error;
    }
    out.#state = 'open';
    output.on('device', out.#onDevice);
    return out;
  }

  /** The devices and their capabilities. */
  static async devices(options: Pick<DeviceOptions, 'backend'> = {}): Promise<WaveOutCaps[]> {
    const supports = { volume: true, leftRightVolume: true, playbackRate: true, pitch: true };
    try {
      const devices = await listDevices(options.backend);
      return devices.map((device) => ({ ...device, supports: { ...supports } }));
    } catch (error) {
      throw toWaveError(error);
    }
  }

  /** Whether a handle can be opened in this format. The engine converts, so no device is asked. */
  static supports(format: Format): boolean {
    try {
      checkFormat(format);
      return true;
    } catch {
      return false;
    }
  }

  /** What an error means, by winmm's name or number for it. */
  static errorText(code: string | number): string {
    return errorText(code);
  }

  private constructor(output: Output, { format, onDone }: WaveOutOptions<User>) {
    super();
    this.format = format;
    this.#output = output;
    this.#onDone = onDone;
    const settings = {
      format,
      capacity: MAX_HEADERS,
      maxSpeed: MAX_SPEED * MAX_PITCH,
      fadeMs: 0,
      volumeRampMs: VOLUME_RAMP_MS,
      prebufferMs: 0,
    };
    this.#handle = new Handle(output, settings, {
      onDone: (record) => this.#complete(record),
      onFailure: (error) => this.#state === 'open' && this.#report(toWaveError(error)),
    });
  }

  get position(): WaveOutPosition {
    this.#checkOpen();
    const heard = this.#resetsPending > 0 ? 0 : this.#handle.heardFrames() - this.#framesAtReset;
    const frames = Math.max(heard, 0);
    return { ...positionAt(frames, this.format.rate), bytes: frames * bytesPerFrame(this.format) };
  }

  /** This handle's gain, from 0 to 16. The system's volume is not touched. */
  get volume(): WaveOutVolume {
    this.#checkOpen();
    return this.#volume;
  }

  set volume(volume: WaveOutVolume) {
    this.#checkUsable();
    const sides =
      typeof volume === 'object' && volume !== null ? volume : { left: volume, right: volume };
    const left = checkRange('volume', sides.left, 0, MAX_VOLUME, 'MMSYSERR_INVALPARAM');
    const right = checkRange('volume', sides.right, 0, MAX_VOLUME, 'MMSYSERR_INVALPARAM');
    this.#volume = typeof volume === 'number' ? volume : { left, right };
    this.#handle.setVolume(left, right);
  }

  /** From 0.25 to 4. The pitch changes with it, as on a tape. */
  get playbackRate(): number {
    this.#checkOpen();
    return this.#playbackRate;
  }

  set playbackRate(rate: number) {
    this.#checkUsable();
    this.#playbackRate = checkRange(
      'playbackRate',
      rate,
      MIN_SPEED,
      MAX_SPEED,
      'MMSYSERR_INVALPARAM',
    );
    this.#handle.setSpeed(rate * this.#pitch);
  }

  /** From 0.5 to 2. The speed does not change with it. */
  get pitch(): number {
    this.#checkOpen();
    return this.#pitch;
  }

  set pitch(pitch: number) {
    this.#checkUsable();
    this.#pitch = checkRange('pitch', pitch, MIN_PITCH, MAX_PITCH, 'MMSYSERR_INVALPARAM');
    // Played faster as on a tape, and stretched back to its length.
    this.#handle.setSpeed(this.#playbackRate * pitch);
    this.#handle.setTempo(1 / pitch).catch(ignore);
  }

  /** Makes a header with `bytes` of zeroed memory, to be written again and again. */
  prepare(bytes: number): WaveHeader<User> {
    this.#checkUsable();
    checkWhole("A header's size", bytes, 1, Infinity);
    if (bytes > MAX_HEADER_BYTES || this.#preparedCount === MAX_HEADERS) {
      throw waveError(
        'MMSYSERR_NOMEM',
        `A handle has up to ${MAX_HEADERS} headers of up to 256 MiB each.`,
      );
    }
    const buffer = new SharedArrayBuffer(bytes);
    const record = new HeaderRecord<User>(buffer, this.#handle.share(buffer, false));
    this.#records.set(record.header, record);
    this.#preparedCount++;
    return record.header;
  }

  /** Takes a header out of use. Doing so twice is no error. */
  unprepare(header: WaveHeader<User>): void {
    this.#checkOpen();
    const record = this.#idleRecord(header);
    if (!(record.state & WHDR_PREPARED)) return;
    record.state &= ~WHDR_PREPARED;
    this.#preparedCount--;
    this.#handle.unshare(record.bufferId);
  }

  /** Queues a header. It is the player's until its `onDone`. */
  write(header: WaveHeader<User>): void {
    this.#checkUsable();
    const record = this.#idleRecord(header);
    if (!(record.state & WHDR_PREPARED)) throw waveError('WAVERR_UNPREPARED');
    const length = checkWhole("A header's length", header.length, 0, record.capacity);
    const loops = checkWhole("A header's loops", header.loops, 0, 2 ** 32 - 1);
    const frameBytes = bytesPerFrame(this.format);
    if (length % frameBytes !== 0) {
      throw waveError(
        'MMSYSERR_INVALPARAM',
        `A header's length, ${length}, must be whole frames of ${frameBytes} bytes.`,
      );
    }
    record.state = WHDR_PREPARED | WHDR_INQUEUE;
    this.#handle.write(record, {
      bufferId: record.bufferId,
      offset: 0,
      length,
      flags: record.loopFlags,
      loops,
    });
  }

  /** Stops taking frames. What the device already holds is still heard. */
  pause(): void {
    this.#checkUsable();
    this.#setPaused(true);
  }

  /** Goes on after a pause, from the next frame. */
  restart(): void {
    this.#checkUsable();
    this.#setPaused(false);
  }

  /** Ends the present loop after the present pass. */
  breakLoop(): void {
    this.#checkUsable();
    this.#handle.breakLoop();
  }

  /** Resolves when no header is queued and the last frame has been heard. */
  async drain(): Promise<void> {
    this.#checkUsable();
    await this.#drain().catch((error: unknown) => Promise.reject(toWaveError(error)));
  }

  /** Silences the handle, hands every header back, zeroes the position and lifts a pause. */
  async reset(): Promise<void> {
    this.#checkUsable();
    this.#resetsPending++;
    const cut = this.#handle.cut();
    this.#setPaused(false);
    try {
      this.#framesAtReset = await cut;
    } catch (error) {
      throw toWaveError(error);
    } finally {
      this.#resetsPending--;
    }
  }

  /** Closes the handle. Queued headers are cut off and handed back; with none, the tail is heard. */
  async close(): Promise<void> {
    this.#checkOpen();
    this.#state = 'closed';
    const handle = this.#handle;
    const isPlaying = handle.queuedCount > 0 || handle.isPaused;
    // A failure has been reported already, and must not keep the handle from closing.
    await (isPlaying ? handle.cut() : this.#drain()).catch(() => {});
    await this.#letGo();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (this.#state === 'open') await this.close();
  }

  #setPaused(paused: boolean): void {
    if (paused !== this.#handle.isPaused) this.#handle.setPaused(paused).catch(ignore);
  }

  #drain(): Promise<unknown> {
    return this.#handle.until((report) => this.#handle.queuedCount === 0 && !report.inFlight);
  }

  async #letGo(): Promise<void> {
    this.#output.off('device', this.#onDevice);
    await this.#handle.close();
    await this.#output.release();
  }

  #checkOpen(): void {
    if (this.#state === 'closed') throw waveError('MMSYSERR_INVALHANDLE');
  }

  #checkUsable(): void {
    this.#checkOpen();
    if (this.#handle.failure) throw toWaveError(this.#handle.failure);
  }

  #idleRecord(header: WaveHeader<User>): HeaderRecord<User> {
    if (typeof header !== 'object' || header === null) {
      throw waveError('MMSYSERR_INVALPARAM', `A header is needed, not ${quote(header)}.`);
    }
    const record = this.#records.get(header);
    if (!record) throw waveError('WAVERR_UNPREPARED');
    if (record.state & WHDR_INQUEUE) throw waveError('WAVERR_STILLPLAYING');
    return record;
  }

  #complete(record: HeaderRecord<User>): void {
    record.state = WHDR_PREPARED | WHDR_DONE;
    const onError = (error: unknown) => {
      // A callback that always refills is refused as the handle ends, and that is not its fault.
      const isOver = this.#state === 'closed' || this.#handle.failure !== undefined;
      if (!isOver || !codeOf(error)?.startsWith('MMSYSERR_')) this.#report(error);
    };
    try {
      const result = this.#onDone?.(record.header);
      if (result instanceof Promise) result.catch(onError);
    } catch (error) {
      onError(error);
    }
  }

  #report(cause: unknown): void {
    const error = cause instanceof Error ? cause : new Error(String(cause));
    // A listener that throws must not do so in the middle of handing headers back.
    process.nextTick(() =>
      this.listenerCount('error') > 0 ? this.emit('error', error) : process.emitWarning(error),
    );
  }

  readonly #onDevice = (status: DeviceStatus) => isolated(() => this.emit('device', status));
}
