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
import type { BusLink } from '../handles/bus-link.js';
import type { Handle } from '../handles/handle.js';
import { WHDR_DONE, WHDR_INQUEUE, WHDR_PREPARED } from '../shared/flags.js';
import { errorText, toWaveError, waveError } from './errors.js';
import { HeaderRecord } from './header.js';

export const MAX_HEADERS = 16384;
const MAX_HEADER_BYTES = 2 ** 28;

/** The events that a WaveOut and a WaveIn both have. */
export interface WaveEvents {
  /** The callback threw, or the device failed for good. With no listener it is a process warning. */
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

/** What WaveOut and WaveIn share: the life of a handle and of its headers, and safety from misuse. */
export abstract class WaveHandle<
  User,
  Header extends object,
  Events extends Record<keyof Events, unknown[]>,
> extends EventEmitter<Events> {
  readonly format: Format;

  /** @internal */
  protected abstract readonly handle: Handle<HeaderRecord<User>>;
  readonly #bus: BusLink;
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
  constructor(bus: BusLink, format: Format, callback: ((header: Header) => unknown) | undefined) {
    super();
    this.format = format;
    this.#bus = bus;
    this.#callback = callback;
  }

  /** Makes a header with `bytes` of zeroed memory, to be used again and again. */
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

  /** Takes a header out of use. Doing so twice is no error. */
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
    await this.windDown().catch(() => {});
    await this.#letGo();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (this.#state === 'open') await this.close();
  }

  /** @internal What is done as the handle closes. */
  protected abstract windDown(): Promise<unknown>;

  /** @internal */
  protected async openDevice(): Promise<this> {
    try {
      await this.#bus.open();
      if (this.handle.failure) throw this.handle.failure;
    } catch (error) {
      await this.#letGo();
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
      // A callback that always queues again is refused as the handle ends, and that is not its fault.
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

  /** @internal Zeroes the position at the count of frames that `reset` gives. */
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

  async #letGo(): Promise<void> {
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
    // A listener that throws must not do so in the middle of handing headers back.
    process.nextTick(() =>
      emitter.listenerCount('error') > 0
        ? emitter.emit('error', error)
        : process.emitWarning(error),
    );
  }

  readonly #onDevice = (status: DeviceStatus) =>
    isolated(() => this.#emitter.emit('device', status));
}
