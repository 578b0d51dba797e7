import { Writable } from 'node:stream';
import {
  abortError,
  checkRange,
  isolated,
  MAX_TEMPO,
  MAX_VOLUME,
  MIN_TEMPO,
  onAbort,
  type PlaybackOptions,
  type Position,
  positionAt,
  type StreamState,
  quote,
  WavepipeError,
} from '@wavepipe/core';
import { asBytes, type Format } from '@wavepipe/pcm';
import type { WireState } from '../wire/protocol.js';
import type { StreamRequest } from '../wire/stream-request.js';
import { Channel, type Outcome } from './channel.js';
import type { Connection } from './connection.js';
import type { Listening } from './listening.js';

/** What `createStream` takes. */
export interface StreamOptions extends PlaybackOptions {
  readonly format: Format;
  /** Stops the stream, and destroys it with `ABORT_ERR`. */
  readonly signal?: AbortSignal;
}

/** The events that a stream has besides a Writable's. */
export interface AudioStreamEvents {
  /** About 25 times a second while it sounds. */
  progress: [position: Position];
  /** It ran dry before its end. Once an episode. */
  underrun: [position: Position];
  /** A live stream skipped this much to catch up. */
  skip: [skipped: Position];
}

type Callback = (error?: Error | null) => void;

/** The encodings in which text stands for bytes. */
const BYTE_ENCODINGS = ['base64', 'base64url', 'hex', 'latin1', 'binary'];

function decodeText(text: string, encoding: BufferEncoding): Buffer {
  if (BYTE_ENCODINGS.includes(encoding.toLowerCase())) return Buffer.from(text, encoding);
  throw new WavepipeError(
    'NOT_AUDIO',
    `Audio must be bytes or a typed array, not ${quote(text, 80)}. Plain text would play as noise. If this is encoded audio, name its encoding, as in write(text, 'base64').`,
  );
}

/**
 * One sound: a Writable whose `finish` comes when its last frame has been heard. A stream that is
 * stopped closes without `finish` and without `error`.
 */
export class AudioStream extends Writable {
  declare on: Listening<this, AudioStreamEvents>;
  declare once: Listening<this, AudioStreamEvents>;

  readonly format: Format;

  readonly #connection: Connection;
  readonly #channel: Channel;
  /** The chunk that waits for credit. */
  #blocked: { bytes: Uint8Array; callback: Callback } | undefined;
  #onFinished: Callback | undefined;
  /** Bytes that `write` has accepted; those sent or dropped; and those that a flush has doomed. */
  #acceptedBytes = 0;
  #passedBytes = 0;
  #dropUpTo = 0;
  /** Calls of `heard` whose audio is still in this process. */
  readonly #marks: { atBytes: number; send(op: Promise<Position>): void }[] = [];
  #defaultEncoding: BufferEncoding = 'utf8';
  #stopping: Promise<Position> | undefined;

  /** @internal */
  constructor(
    connection: Connection,
    number: number,
    request: StreamRequest,
    signal?: AbortSignal,
  ) {
    super();
    this.format = request.format;
    this.#connection = connection;
    // Each source that is piped in adds listeners, and a stream may have any number in turn.
    this.setMaxListeners(0);
    this.#channel = new Channel(connection, number, request, {
      onState: (state, previous) => this.#onState(state, previous),
      onClose: (outcome) => this.#onClose(outcome),
    });
    this.on('newListener', (name: string) => name === 'progress' && this.#channel.watch());
    if (!signal) return;
    const abort = () => this.destroy(abortError(signal, this.position));
    this.once('close', onAbort(signal, abort));
    if (signal.aborted) abort();
  }

  /** What has been heard so far. It never runs past what was written, and the player has the last word. */
  get position(): Position {
    return this.#channel.position;
  }

  /** Its number in `status`, once the player has answered. */
  get id(): number | undefined {
    return this.#channel.state?.id;
  }

  get state(): StreamState {
    return this.#channel.outcome ? 'ended' : (this.#channel.state?.state ?? 'waiting');
  }

  /** The recent peak; 1 is full scale. */
  get level(): number {
    this.#channel.watch();
    return this.#channel.outcome ? 0 : (this.#channel.state?.level ?? 0);
  }

  /** Whether it was stopped, by this program or another. */
  get stopped(): boolean {
    const { outcome } = this.#channel;
    return outcome ? outcome === 'stopped' : this.#stopping !== undefined;
  }

  /** Takes bytes, a typed array, or text in an encoding of bytes: any size, and split anywhere. */
  override write(chunk: unknown, callback?: Callback): boolean;
  override write(chunk: unknown, encoding: BufferEncoding, callback?: Callback): boolean;
  override write(chunk: unknown, encoding?: BufferEncoding | Callback, last?: Callback): boolean {
    const callback = typeof encoding === 'function' ? encoding : last;
    if (this.stopped) {
      // False lets a pipeline see that the stream has closed; the drain frees any other writer.
      setImmediate(() => {
        callback?.();
        this.emit('drain');
      });
      return false;
    }
    const bytes = this.#accept(
      chunk,
      typeof encoding === 'string' ? encoding : this.#defaultEncoding,
      callback,
    );
    return bytes !== undefined && super.write(bytes, callback);
  }

  override end(callback?: () => void): this;
  override end(chunk: unknown, callback?: () => void): this;
  override end(chunk: unknown, encoding: BufferEncoding, callback?: () => void): this;
  override end(...args: unknown[]): this {
    const callback = args.find((arg) => typeof arg === 'function') as (() => void) | undefined;
    const [chunk, encoding] = args.filter((arg) => arg !== callback);
    if (chunk !== undefined && chunk !== null) this.write(chunk, encoding as BufferEncoding);
    if (!this.stopped) return super.end(callback);
    if (callback) setImmediate(callback);
    return this;
  }

  override setDefaultEncoding(encoding: BufferEncoding): this {
    super.setDefaultEncoding(encoding);
    this.#defaultEncoding = encoding;
    return this;
  }

  /**
   * Resolves when all that was written before this call has been heard. If a flush or a stop drops
   * some of it, it resolves then, with the position at which the sound ended.
   */
  heard(): Promise<Position> {
    return new Promise((send) => {
      this.#marks.push({ atBytes: this.#acceptedBytes, send });
      this.#sendMarks();
    });
  }

  /** Resolves when it is silent. Nothing is lost, and nothing repeated. */
  pause(): Promise<Position> {
    return this.#channel.request('pause');
  }

  async resume(): Promise<void> {
    await this.#channel.request('resume');
  }

  /** Sets this stream's linear gain, from 0 to 16. */
  async setVolume(gain: number): Promise<void> {
    await this.#channel.request('volume', { gain: checkRange('volume', gain, 0, MAX_VOLUME) });
  }

  /** Sets how fast it plays, from 0.5 to 3, with the pitch kept. Resolves as the change is heard. */
  async setSpeed(speed: number): Promise<void> {
    checkRange('speed', speed, MIN_TEMPO, MAX_TEMPO);
    this.#connection.require('speed', 'change the speed');
    await this.#channel.request('speed', { speed });
  }

  /** Drops all that is unheard, and gives the position at which the sound ends. It stays open. */
  flush(): Promise<Position> {
    const flushed = this.#channel.request('flush');
    this.#drop(flushed);
    return flushed;
  }

  /** Flushes, and closes the stream. Later writes are dropped quietly. */
  stop(): Promise<Position> {
    if (!this.#stopping) this.#drop((this.#stopping = this.#channel.request('stop')));
    return this.#stopping;
  }

  /** Plays to the end if `end` has been called, and otherwise stops. */
  async [Symbol.asyncDispose](): Promise<void> {
    if (this.closed) return;
    const closed = new Promise((resolve) => this.once('close', resolve));
    if (!this.writableEnded) this.destroy();
    await closed;
  }

  /** @internal */
  override _write(bytes: Buffer, _encoding: BufferEncoding, callback: Callback): void {
    this.#blocked = { bytes, callback };
    this.#pump();
  }

  /** @internal */
  override _final(callback: Callback): void {
    this.#onFinished = callback;
    if (!this.stopped) this.#channel.end();
  }

  /** @internal */
  override _destroy(error: Error | null, callback: Callback): void {
    const { outcome } = this.#channel;
    const blocked = this.#blocked;
    this.#blocked = undefined;
    blocked?.callback(error);
    this.#sendMarks();
    if (outcome) return callback(error);
    const done = () => callback(error);
    this.stop().then(done, done);
  }

  /** Counts a chunk in. Anything that is not bytes destroys the stream, as a source's error would. */
  #accept(
    chunk: unknown,
    encoding: BufferEncoding,
    callback: Callback | undefined,
  ): Buffer | undefined {
    try {
      const bytes = typeof chunk === 'string' ? decodeText(chunk, encoding) : asBytes(chunk);
      if (this.writable) this.#acceptedBytes += bytes.length;
      return bytes;
    } catch (error) {
      this.destroy(error as Error);
      if (callback) process.nextTick(callback, error);
      return undefined;
    }
  }

  #drop(cut: Promise<Position>): void {
    this.#dropUpTo = this.#acceptedBytes;
    for (const mark of this.#marks.splice(0)) mark.send(cut);
    this.#pump();
  }

  #pump(): void {
    const blocked = this.#blocked;
    if (!blocked) return;
    const { bytes } = blocked;
    const passed = this.#passedBytes < this.#dropUpTo ? bytes.length : this.#channel.write(bytes);
    this.#passedBytes += passed;
    if (passed < bytes.length) {
      blocked.bytes = bytes.subarray(passed);
      return;
    }
    this.#blocked = undefined;
    this.#sendMarks();
    isolated(() => blocked.callback());
  }

  #sendMarks(): void {
    const upTo = this.#channel.outcome ? Infinity : Math.max(this.#passedBytes, this.#dropUpTo);
    while (this.#marks.length > 0 && this.#marks[0]!.atBytes <= upTo) {
      this.#marks.shift()!.send(this.#channel.request('mark'));
    }
  }

  #onState(state: WireState, previous: WireState | undefined): void {
    this.#pump();
    const position = this.#channel.shownPosition;
    if (state.frames > (previous?.frames ?? 0)) isolated(() => this.emit('progress', position));
    for (let count = previous?.underruns ?? 0; count < state.underruns; count++)
      isolated(() => this.emit('underrun', position));
    const skipped = state.skipped - (previous?.skipped ?? 0);
    if (skipped > 0) isolated(() => this.emit('skip', positionAt(skipped, this.format.rate)));
  }

  #onClose(outcome: Outcome): void {
    this.#sendMarks();
    if (outcome === 'finished') return this.#onFinished?.();
    if (outcome !== 'stopped') return void this.destroy(outcome);
    // Writes that are still waiting are dropped without an error.
    this.#dropUpTo = Infinity;
    this.#pump();
    if (this.writableNeedDrain) isolated(() => this.emit('drain'));
    this.destroy();
  }
}
