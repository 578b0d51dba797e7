import { EventEmitter } from 'node:events';
import {
  checkRange,
  codeOf,
  type DeviceStatus,
  isolated,
  type Position,
  positionAt,
  quote,
  type WavepipeError,
} from '@wavepipe/core';
import { bytesPerFrame, checkFormat, type Format } from '@wavepipe/pcm';
import type { BusProxy } from '../proxies/bus-proxy.js';
import type { Handle } from '../handles/handle.js';
import { WHDR_DONE, WHDR_INQUEUE, WHDR_PREPARED } from '../shared/flags.js';
import { errorText, toWaveError, waveError } from './errors.js';
import { HeaderRecord } from './header.js';

export const MAX_HEADERS = 16384;
const MAX_HEADER_BYTES = 2 ** 28;

/** The events that a WaveOut and a WaveIn both have. */
export interface WaveEvents {
  /**
   * The callback threw, or the device failed permanently. With no listener, this becomes a process
   * warning.
   */
  error: [error: Error];
  /** The device's state has changed. */
  device: [status: DeviceStatus];
}

/** An amount of audio since the handle was opened or reset. It never wraps. */
export interface WavePosition extends Position {
  readonly bytes: number;
}

export function checkWhole(name: string, value: unknown, min: number, max: number): number {
  const number = checkRange(name, value, min, max, 'MMSYSERR_INVALPARAM');
  if (Number.isInteger(number)) return number;
  throw waveError('MMSYSERR_INVALPARAM', `${name} must be a whole number, not ${number}.`);
}

/** Checks what `open` was given, and returns the format. */
export function checkOpening(format: unknown, callbackName: string, callback: unknown): Format {
  const checked = checkFormat(format);
  if (callback === undefined || typeof callback === 'function') return checked;
  throw waveError('MMSYSERR_INVALPARAM', `${callbackName} must be a function.`);
}

/**
 * The base of WaveOut and WaveIn: opening and closing, the states of headers, and checks for
 * misuse.
 */
export abstract class WaveHandle<
  User,
  Header extends object,
  Events extends Record<keyof Events, unknown[]>,
> extends EventEmitter<Events> {
  readonly format: Format;

  /** @internal */
  protected abstract readonly handle: Handle<HeaderRecord<User>>;
  readonly #bus: BusProxy;
  readonly #callback: ((header: Header) => unknown) | undefined;
  readonly #records = new WeakMap<object, HeaderRecord<User>>();
  #preparedCount = 0;
  #state: 'opening' | 'open' | 'closed' = 'opening';
  #resetsPending = 0;
  #framesAtReset = 0;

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

  /** @internal */
  constructor(bus: BusProxy, format: Format, callback: ((header: Header) => unknown) | undefined) {
    super();
    this.format = format;
    this.#bus = bus;
    this.#callback = callback;
  }

  /** Makes a reusable header with `bytes` of zeroed memory. */
  prepare(bytes: number): Header {
    this.checkUsable();
    checkWhole("A header's size", bytes, 1, Infinity);
    if (bytes > MAX_HEADER_BYTES || this.#preparedCount === MAX_HEADERS) {
      throw waveError(
        'MMSYSERR_NOMEM',
        `A handle has up to ${MAX_HEADERS} headers of up to 256 MiB each.`,
      );
    }
    const buffer = new SharedArrayBuffer(bytes);
    const record = new HeaderRecord<User>(buffer, this.handle.share(buffer, false));
    this.#records.set(record.header, record);
    this.#preparedCount++;
    return record.header as object as Header;
  }

  /** Frees a header. It is not an error to do that twice. */
  unprepare(header: Header): void {
    this.checkOpen();
    const record = this.#idleRecord(header);
    if (!(record.state & WHDR_PREPARED)) return;
    record.state &= ~WHDR_PREPARED;
    this.#preparedCount--;
    this.handle.unshare(record.bufferId);
  }

  /** Closes the handle, and hands back the headers that are queued. */
  async close(): Promise<void> {
    this.checkOpen();
    this.#state = 'closed';
    // A failure has been reported already, and must not keep the handle from closing.
    await this.finish().catch(() => {});
    await this.#release();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (this.#state === 'open') await this.close();
  }

  /** @internal Ends the playback or recording, as the first step of `close`. */
  protected abstract finish(): Promise<unknown>;

  /** @internal */
  protected async openDevice(): Promise<this> {
    try {
      await this.#bus.open();
      if (this.handle.failure) throw this.handle.failure;
    } catch (error) {
      await this.#release();
      throw this.handle.failure ?? error;
    }
    this.#state = 'open';
    this.#bus.on('device', this.#onDevice);
    return this;
  }

  /** @internal Checks a header, and gives it to the engine. */
  protected queue(header: Header): void {
    this.checkUsable();
    const record = this.#idleRecord(header);
    if (!(record.state & WHDR_PREPARED)) throw waveError('WAVERR_UNPREPARED');
    const length = checkWhole("A header's length", record.header.length, 0, record.capacity);
    const loops = checkWhole("A header's loops", record.header.loops, 0, 2 ** 32 - 1);
    const frameBytes = bytesPerFrame(this.format);
    if (length % frameBytes !== 0) {
      throw waveError(
        'MMSYSERR_INVALPARAM',
        `A header's length, ${length}, must be whole frames of ${frameBytes} bytes.`,
      );
    }
    record.state = WHDR_PREPARED | WHDR_INQUEUE;
    this.handle.write(record, {
      bufferId: record.bufferId,
      offset: 0,
      length,
      flags: record.loopFlags,
      loops,
    });
  }

  /** @internal Runs the completion callback. */
  protected complete(record: HeaderRecord<User>): void {
    record.state = WHDR_PREPARED | WHDR_DONE;
    const onError = (error: unknown) => {
      // A callback that always requeues its header is refused once the handle has closed or failed.
      // That error is expected, so it is not reported.
      const isOver = this.#state === 'closed' || this.handle.failure !== undefined;
      if (!isOver || !codeOf(error)?.startsWith('MMSYSERR_')) this.#report(error);
    };
    try {
      const result = this.#callback?.(record.header as object as Header);
      if (result instanceof Promise) result.catch(onError);
    } catch (error) {
      onError(error);
    }
  }

  /** @internal */
  protected fail(error: WavepipeError): void {
    if (this.#state === 'open') this.#report(toWaveError(error));
  }

  /** @internal Makes the position count from the frame that `reset` resolves with. */
  protected async zeroAt(reset: Promise<number>): Promise<void> {
    this.#resetsPending++;
    try {
      this.#framesAtReset = await reset;
    } catch (error) {
      throw toWaveError(error);
    } finally {
      this.#resetsPending--;
    }
  }

  /** @internal */
  protected sinceReset(allFrames: number): WavePosition {
    const frames = this.#resetsPending > 0 ? 0 : Math.max(allFrames - this.#framesAtReset, 0);
    return { ...positionAt(frames, this.format.rate), bytes: frames * bytesPerFrame(this.format) };
  }

  /** @internal */
  protected checkOpen(): void {
    if (this.#state === 'closed') throw waveError('MMSYSERR_INVALHANDLE');
  }

  /** @internal */
  protected checkUsable(): void {
    this.checkOpen();
    if (this.handle.failure) throw toWaveError(this.handle.failure);
  }

  get #emitter(): EventEmitter<WaveEvents> {
    return this as object as EventEmitter<WaveEvents>;
  }

  async #release(): Promise<void> {
    this.#bus.off('device', this.#onDevice);
    await this.handle.close();
    await this.#bus.release();
  }

  #idleRecord(header: Header): HeaderRecord<User> {
    if (typeof header !== 'object' || header === null) {
      throw waveError('MMSYSERR_INVALPARAM', `A header is needed, not ${quote(header)}.`);
    }
    const record = this.#records.get(header);
    if (!record) throw waveError('WAVERR_UNPREPARED');
    if (record.state & WHDR_INQUEUE) throw waveError('WAVERR_STILLPLAYING');
    return record;
  }

  #report(cause: unknown): void {
    const error = cause instanceof Error ? cause : new Error(String(cause));
    const emitter = this.#emitter;
    // Emit on the next tick, so that a listener that throws cannot interrupt the handing back of
    // headers.
    process.nextTick(() =>
      emitter.listenerCount('error') > 0
        ? emitter.emit('error', error)
        : process.emitWarning(error),
    );
  }

  readonly #onDevice = (status: DeviceStatus) =>
    isolated(() => this.#emitter.emit('device', status));
}
