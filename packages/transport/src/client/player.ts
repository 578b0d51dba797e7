import { EventEmitter } from 'node:events';
import { basename, resolve } from 'node:path';
import {
  codeOf,
  type DeviceInfo,
  type DeviceStatus,
  isFileDevice,
  PLAYBACK_OPTIONS,
  type PlaybackOptions,
  quote,
  warnOfMisspeltOptions,
  WavepipeError,
} from '@wavepipe/core';
import { limitError } from '../wire/limits.js';
import {
  checkRecordRequest,
  checkSignal,
  checkSoundRequest,
  checkStreamRequest,
} from '../wire/options.js';
import { type Fields, type PlayerOrigin, type PlayerStatus, Type } from '../wire/protocol.js';
import type { Op, ParamsOf, ResultOf } from '../wire/requests.js';
import { loadGuard, RECORDING } from '../wire/token.js';
import { CallOrder } from './call-order.js';
import type { Connection } from './connection.js';
import { LegacySound } from './legacy-sound.js';
import { Recording, RECORDING_OPTIONS, type RecordingOptions } from './recording.js';
import { checkRequest, Requests } from './requests.js';
import { type SoundChannel, StreamChannel } from './stream-channel.js';
import { AudioStream, type StreamOptions } from './stream.js';

/** How long `close()` waits for the player to confirm that the streams have stopped. */
const CLOSE_TIMEOUT_MS = 15_000;

type Control = 'stop' | 'pause' | 'resume' | 'volume';

/** The events of a {@link Player}. */
export interface PlayerEvents {
  /** The output device has opened, closed, been lost or come back. */
  device: [status: DeviceStatus];
  /** The connection has ended. There is an error unless `close()` ended it. */
  close: [error?: WavepipeError];
}

/**
 * A connection to a player, which runs in another process or in this one. It keeps your process
 * alive only while a stream, a recording or a request is open.
 */
export class Player extends EventEmitter<PlayerEvents> {
  readonly #connection: Connection;
  readonly #afterClose: (() => Promise<void>) | undefined;
  readonly #requests: Requests<'player'>;
  /** The streams, sounds and recordings that are open, in order of creation. */
  readonly #open = new Set<{ stop(): Promise<unknown> }>();
  #recordingCount = 0;
  #proving: Promise<void> | undefined;
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(connection: Connection, afterClose?: () => Promise<void>) {
    super();
    this.#connection = connection;
    this.#afterClose = afterClose;
    this.#requests = new Requests(connection, 0);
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

  /** Opens a stream to write PCM to. Throws if an option is wrong or the player has gone. */
  createStream(options: StreamOptions): AudioStream {
    this.#checkOpen();
    const connection = this.#connection;
    warnOfMisspeltOptions(options, { ...PLAYBACK_OPTIONS, format: true, signal: true });
    checkSignal(options?.signal);
    const request = checkStreamRequest(this.#fieldsOf(options), connection.limits);
    this.#preparePlayback(request);
    const order = request.queue === undefined ? undefined : this.#nextCall();
    const stream = new AudioStream(connection, request, order, options.signal);
    this.#open.add(stream);
    return stream.once('close', () => this.#open.delete(stream));
  }

  /** @internal Opens a sound for `play()`. `onChange` is never called from inside this call. */
  openSound(options: PlaybackOptions, onChange: () => void, order?: CallOrder): SoundChannel {
    this.#checkOpen();
    const connection = this.#connection;
    const { limits } = connection;
    const request = checkSoundRequest(this.#fieldsOf(options), limits);
    // Thousands of refusals would count as a flood, and the player would drop the whole connection.
    if (this.#open.size >= limits.maxStreams)
      throw limitError(limits, 'maxStreams', `That would make ${this.#open.size + 1} streams`);

    this.#preparePlayback(request);
    order ??= this.#nextCall();
    const entry = { stop: () => sound.request('stop') };
    const onEvent = () => {
      if (sound.outcome) this.#open.delete(entry);
      onChange();
    };
    const sound: SoundChannel = connection.has('sounds')
      ? new StreamChannel(connection, request, { onState: onEvent, onClose: onEvent }, order)
      : new LegacySound(connection, request, onEvent, order);
    this.#open.add(entry);
    return sound;
  }

  /** Starts a recording. Throws if an option is wrong, or if the player has gone or is too old. */
  record(options: RecordingOptions): Recording {
    this.#checkOpen();
    const connection = this.#connection;
    connection.require('record');
    warnOfMisspeltOptions(options, RECORDING_OPTIONS);
    checkSignal(options?.signal);
    const request = checkRecordRequest(this.#fieldsOf(options), connection.limits);
    if (request.channel !== undefined) connection.require('inputChannel');
    if (request.duck !== undefined) connection.require('recordingDuck');
    if (request.muteWhilePlaying !== undefined) connection.require('halfDuplex');
    const recording = new Recording(connection, request, this.#permitRecording(), options.signal);
    this.#open.add(recording);
    this.#recordingCount++;
    void recording.over.then(() => {
      this.#open.delete(recording);
      this.#recordingCount--;
    });
    return recording;
  }

  /** Gives the state of the device, and of every client's streams and recordings. */
  status(): Promise<PlayerStatus> {
    return this.#request('status');
  }

  /** Lists the outputs of the player's back end. */
  async devices(): Promise<DeviceInfo[]> {
    return (await this.#request('devices')).devices;
  }

  /** Lists the inputs of the player's back end. */
  async inputs(): Promise<DeviceInfo[]> {
    return (await this.#request('inputs')).devices;
  }

  /** Moves playback to another device, or to the default one. It continues from the last frame heard. */
  async setDevice(device?: string): Promise<void> {
    try {
      await this.#request('setDevice', { device: absolute(device) });
    } catch (error) {
      // On a socket that is open to other users, only the owner may play to a file.
      if (codeOf(error) !== 'SOCKET_ACCESS' || this.#connection.isOwner) throw error;
      await (this.#proving ??= this.#prove());
      await this.#request('setDevice', { device: absolute(device) });
    }
  }

  /** Stops the stream with an id from `status`. With no id, it stops every stream of every client. */
  stop(id?: number): Promise<void> {
    return this.#control('stop', { target: id });
  }

  /** Pauses the stream with that id, or all streams. */
  pause(id?: number): Promise<void> {
    return this.#control('pause', { target: id });
  }

  /** Resumes the stream with that id, or all streams. */
  resume(id?: number): Promise<void> {
    return this.#control('resume', { target: id });
  }

  /** Sets the linear gain of the stream with that id, or of all streams. */
  setVolume(gain: number, id?: number): Promise<void> {
    return this.#control('volume', { target: id, gain });
  }

  /** @internal */
  get address(): string | undefined {
    return this.#connection.address;
  }

  /** @internal */
  get origin(): PlayerOrigin {
    return this.#connection.origin;
  }

  /** @internal Asks the player to give up its socket, and says whether it has. */
  async retire(): Promise<boolean> {
    return (await this.#request('retire')).retired;
  }

  /** @internal Whether the player is known to have gone, or to be quitting. */
  get isGoneOrQuitting(): boolean {
    return this.#connection.isQuitting || this.#connection.failure !== undefined;
  }

  /** @internal Asks whether a new call should still use this connection. */
  async isUsable(): Promise<boolean> {
    // An old player refuses the request, which also proves that it is there.
    const { stale } = await this.#request('ping').catch(() => ({ stale: false }));
    return !stale && !this.isGoneOrQuitting;
  }

  /** Ends the player for all clients. Resolves when it has released its socket and its device. */
  async quit(): Promise<void> {
    await this.#request('quit');
    await this.#holding(this.#connection.closed);
  }

  /**
   * Stops this connection's streams and recordings, and closes it. To let streams play to their
   * end, wait for their `finish` first.
   */
  close(): Promise<void> {
    return (this.#closing ??= this.#holding(this.#close()));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #close(): Promise<void> {
    const end = () => this.#connection.end(closedError());
    const timer = setTimeout(end, CLOSE_TIMEOUT_MS);
    // The newest is stopped first, so that the next member of a queue never starts to play.
    await Promise.allSettled([...this.#open].toReversed().map((stream) => stream.stop()));
    clearTimeout(timer);
    end();
    await this.#connection.closed;
    await this.#afterClose?.();
  }

  /** The options, with what only this process knows: its name, its directory and its environment. */
  #fieldsOf(options: PlaybackOptions | RecordingOptions | undefined): Fields {
    // A player in this process sees the same variables itself.
    const env = this.address === undefined ? {} : process.env;
    return {
      ...options,
      name: options?.name ?? programName(),
      device: absolute(options?.device === '' ? undefined : options?.device),
      pulseSink: env.PULSE_SINK || undefined,
      pulseSource: env.PULSE_SOURCE || undefined,
    };
  }

  /** Throws if the player is too old for a stream's options. */
  #preparePlayback({ speed = 1, device }: PlaybackOptions): void {
    const connection = this.#connection;
    if (speed !== 1) connection.require('speed');
    if (device !== undefined) connection.require('outputs');
    // A file may need the owner's token. If the proof fails, the player refuses the stream.
    if (isFileDevice(device) && !connection.isOwner)
      connection.sender.holdUntil((this.#proving ??= this.#prove()).catch(() => {}));
  }

  /** Gives what a new recording must wait for, if anything. It rejects if the recording is refused. */
  #permitRecording(): Promise<void> | undefined {
    const { limits, isOwner } = this.#connection;
    // A burst of refusals would count as a flood, and the player would drop the whole connection.
    if (this.#recordingCount >= (limits.maxRecordings ?? Infinity)) {
      const what = `That would make ${this.#recordingCount + 1} recordings`;
      return Promise.reject(limitError(limits, 'maxRecordings', what));
    }
    return isOwner ? undefined : (this.#proving ??= this.#prove());
  }

  /** Proves that this client can read the owner's token. The token itself is never sent. */
  async #prove(): Promise<void> {
    try {
      const [{ nonce }, guard] = await Promise.all([
        this.#request('challenge', {}, true),
        loadGuard(RECORDING),
      ]);
      await this.#request('prove', { proof: guard.prove('client', '', String(nonce)) }, true);
      this.#connection.isOwner = true;
    } finally {
      this.#proving = undefined;
    }
  }

  #checkOpen(): void {
    if (this.#closing) throw closedError();
    if (this.#connection.failure) throw this.#connection.failure;
  }

  #nextCall(): CallOrder {
    return new CallOrder(this.#connection.address, this);
  }

  /** Sends a control for other clients' streams too, after all earlier calls of this process. */
  async #control<O extends Control>(
    op: O,
    params: ParamsOf<'player', O> & { target?: number },
  ): Promise<void> {
    checkId(params.target);
    this.#checkOpen();
    const order = this.#nextCall();
    this.#connection.sender.holdUntil(order.earlier);
    const answered = this.#request(op, params).finally(order.finish);
    const missesSounds =
      op === 'stop' && params.target === undefined && !this.#connection.has('sounds');
    await Promise.all([
      answered,
      missesSounds && LegacySound.stopAll(this.address, order, answered),
    ]);
  }

  async #request<O extends Op<'player'>>(
    op: O,
    params?: ParamsOf<'player', O>,
    isUrgent = false,
  ): Promise<ResultOf<'player', O>> {
    this.#checkOpen();
    checkRequest(this.#connection, 'player', op, params);
    return this.#holding(this.#requests.send(op, params, isUrgent));
  }

  #holding<T>(work: Promise<T>): Promise<T> {
    this.#connection.hold(1);
    return work.finally(() => this.#connection.hold(-1));
  }
}

/** JSON would turn NaN into null, which the player takes to mean all streams. */
function checkId(id: unknown): void {
  if (id === undefined || Number.isFinite(id)) return;
  throw new WavepipeError(
    'BAD_OPTION',
    `A stream's id must be a number from status(), not ${quote(id, 40)}. To act on all streams, give no id.`,
  );
}

/** The player has another working directory, so it needs a file's absolute path. */
function absolute(device: string | undefined): string | undefined {
  if (typeof device !== 'string') return device;
  return device.replace(/^file:(.+)/is, (_, path: string) => `file:${resolve(path)}`);
}

function programName(): string {
  return basename(process.argv[1] ?? process.title).replace(/\.[cm]?[jt]s$/, '');
}

function closedError(): WavepipeError {
  return new WavepipeError('CLOSED', 'This player has been closed. Connect again.');
}
