import { EventEmitter } from 'node:events';
import { basename, resolve } from 'node:path';
import { codeOf, type DeviceInfo, type DeviceStatus, quote, WavepipeError } from '@wavepipe/core';
import { type Fields, type PlayerStatus, Type } from '../wire/protocol.js';
import { checkRecordRequest, checkStreamRequest } from '../wire/stream-request.js';
import { loadGuard, RECORDING } from '../wire/token.js';
import type { Connection } from './connection.js';
import { Recording, type RecordingOptions } from './recording.js';
import { Requests } from './requests.js';
import { AudioStream, type StreamOptions } from './stream.js';

/** A player that does not answer in this time is not waited for as the connection closes. */
const CLOSE_TIMEOUT_MS = 15_000;

/** The events of a {@link Player}. */
export interface PlayerEvents {
  /** The device has opened, closed, gone or come back. */
  device: [status: DeviceStatus];
  /** The connection has ended: with an error, unless `close()` ended it. */
  close: [error?: WavepipeError];
}

/** A player, in another process or in this one. With no stream open it keeps no process alive. */
export class Player extends EventEmitter<PlayerEvents> {
  readonly #connection: Connection;
  readonly #afterClose: (() => Promise<void>) | undefined;
  readonly #requests = new Requests();
  readonly #streams = new Set<AudioStream | Recording>();
  #lastStream = 0;
  #proving: Promise<void> | undefined;
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(connection: Connection, afterClose?: () => Promise<void>) {
    super();
    this.#connection = connection;
    this.#afterClose = afterClose;
    connection.endpoints.set(0, {
      receive: (type, fields) => {
        if (type === Type.Reply) this.#requests.receive(fields);
        else if (type === Type.Device) this.emit('device', fields as unknown as DeviceStatus);
      },
      fail: (error) => {
        this.#requests.settle(error);
        process.nextTick(() => (this.#closing ? this.emit('close') : this.emit('close', error)));
      },
    });
  }

  /** Opens a stream for one sound. Throws if the options are wrong or the player has gone. */
  createStream(options: StreamOptions): AudioStream {
    this.#checkOpen();
    const connection = this.#connection;
    checkSignal(options?.signal);
    const name = options?.name ?? programName();
    const request = checkStreamRequest({ ...options, name }, connection.limits);
    if ((request.speed ?? 1) !== 1) connection.require('speed', 'change the speed');
    const stream = new AudioStream(connection, ++this.#lastStream, request, options.signal);
    this.#streams.add(stream);
    return stream.once('close', () => this.#streams.delete(stream));
  }

  /** Starts a recording. Throws if the options are wrong, or the player has gone or is too old. */
  record(options: RecordingOptions): Recording {
    this.#checkOpen();
    const connection = this.#connection;
    connection.require('record', 'record');
    checkSignal(options?.signal);
    const name = options?.name ?? programName();
    const request = checkRecordRequest({ ...options, name }, connection.limits);
    // The player has a folder of its own.
    const device = request.device?.replace(
      /^file:(.+)/is,
      (_, path: string) => `file:${resolve(path)}`,
    );
    const proving = connection.isOwner ? undefined : (this.#proving ??= this.#prove());
    const recording = new Recording(
      connection,
      ++this.#lastStream,
      { ...request, device },
      proving,
      options.signal,
    );
    this.#streams.add(recording);
    return recording.once('close', () => this.#streams.delete(recording));
  }

  /** The device, and every stream of every client. */
  async status(): Promise<PlayerStatus> {
    return (await this.#request({ op: 'status' })) as unknown as PlayerStatus;
  }

  /** The devices that the player's back end has. */
  async devices(): Promise<DeviceInfo[]> {
    return (await this.#request({ op: 'devices' })).devices as DeviceInfo[];
  }

  /** The inputs that it has. */
  async inputs(): Promise<DeviceInfo[]> {
    this.#connection.require('record', 'record');
    return (await this.#request({ op: 'inputs' })).devices as DeviceInfo[];
  }

  /** Moves all sound to another device, or to the default, from the frame last heard. */
  async setDevice(device?: string): Promise<void> {
    try {
      await this.#request({ op: 'setDevice', device });
    } catch (error) {
      // On a socket that is open to others, a file is for the owner alone.
      if (codeOf(error) !== 'SOCKET_ACCESS' || this.#connection.isOwner) throw error;
      await (this.#proving ??= this.#prove());
      await this.#request({ op: 'setDevice', device });
    }
  }

  /** Stops the stream with an id from `status`, or every stream of every client. */
  async stop(id?: number): Promise<void> {
    await this.#request({ op: 'stop', target: id });
  }

  /** Pauses one stream, or all. */
  async pause(id?: number): Promise<void> {
    await this.#request({ op: 'pause', target: id });
  }

  /** Resumes one stream, or all. */
  async resume(id?: number): Promise<void> {
    await this.#request({ op: 'resume', target: id });
  }

  /** Sets the gain of one stream, or of all. */
  async setVolume(gain: number, id?: number): Promise<void> {
    await this.#request({ op: 'volume', target: id, gain });
  }

  /** Ends the player, for every client, and resolves when it has let go of its socket and device. */
  async quit(): Promise<void> {
    await this.#request({ op: 'quit' });
    await this.#holding(this.#connection.closed);
  }

  /** Stops this connection's streams and recordings, and closes it. To hear them out, await their `finish` first. */
  close(): Promise<void> {
    return (this.#closing ??= this.#holding(this.#close()));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #close(): Promise<void> {
    const end = () => this.#connection.end(closedError());
    const timer = setTimeout(end, CLOSE_TIMEOUT_MS);
    // The last first, so that no member of a queue gets its turn.
    await Promise.allSettled([...this.#streams].toReversed().map((stream) => stream.stop()));
    clearTimeout(timer);
    end();
    await this.#connection.closed;
    await this.#afterClose?.();
  }

  /** Shows that this client can read the owner's token, which itself never crosses the socket. */
  async #prove(): Promise<void> {
    try {
      const [{ nonce }, guard] = await Promise.all([
        this.#request({ op: 'challenge' }),
        loadGuard(RECORDING),
      ]);
      await this.#request({ op: 'prove', proof: guard.prove('client', '', String(nonce)) });
      this.#connection.isOwner = true;
    } finally {
      this.#proving = undefined;
    }
  }

  #checkOpen(): void {
    if (this.#closing) throw closedError();
    if (this.#connection.failure) throw this.#connection.failure;
  }

  #request(fields: Fields): Promise<Fields> {
    this.#checkOpen();
    return this.#holding(
      this.#requests.make((id) => this.#connection.send(Type.Request, 0, { id, ...fields })),
    );
  }

  #holding<T>(work: Promise<T>): Promise<T> {
    this.#connection.hold(1);
    return work.finally(() => this.#connection.hold(-1));
  }
}

/** Found out later, it would leave a stream or a microphone open that the caller has no hold of. */
function checkSignal(signal: AbortSignal | undefined): void {
  if (!signal || typeof signal.addEventListener === 'function') return;
  throw new WavepipeError('BAD_OPTION', `signal must be an AbortSignal, not ${quote(signal, 40)}.`);
}

function programName(): string {
  return basename(process.argv[1] ?? process.title).replace(/\.[cm]?[jt]s$/, '');
}

function closedError(): WavepipeError {
  return new WavepipeError('CLOSED', 'This player has been closed. Connect again.');
}
