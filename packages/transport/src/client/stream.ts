import { Writable } from 'node:stream';
import {
  abortError,
  type CloseReason,
  isolated,
  messageOf,
  onAbort,
  type PlaybackOptions,
  type Position,
  positionAt,
  quote,
  type StreamState,
  WavepipeError,
} from '@wavepipe/core';
import { asBytes, convertSamples, type Format, isBlob } from '@wavepipe/pcm';
import type { WireState } from '../wire/protocol.js';
import type { StreamRequest } from '../wire/options.js';
import type { CallOrder } from './call-order.js';
import type { Connection } from './connection.js';
import type { TypedOn } from './typed-on.js';
import { StreamChannel } from './stream-channel.js';

/** What `createStream` takes. */
export interface StreamOptions extends PlaybackOptions {
  readonly format: Format;
  /** Stops the stream, and destroys it with `ABORT_ERR`. */
  readonly signal?: AbortSignal;
}

/** The events that a stream has besides a Writable's. */
export interface AudioStreamEvents {
  /** Gives the position about 25 times a second while the stream plays. */
  progress: [position: Position];
  /** The stream ran out of audio before its end. This comes once each time that it happens. */
  underrun: [position: Position];
  /** A live stream skipped this much audio to catch up. */
  skip: [skipped: Position];
}

type Callback = (error?: Error | null) => void;

/** The string encodings that represent bytes, as opposed to text. */
const BYTE_ENCODINGS = ['base64', 'base64url', 'hex', 'latin1', 'binary'];

function decodeText(text: string, encoding: BufferEncoding): Buffer {
  if (BYTE_ENCODINGS.includes(encoding.toLowerCase())) return Buffer.from(text, encoding);
  throw new WavepipeError(
    'NOT_AUDIO',
    `Audio must be bytes or a typed array, not ${quote(text, 80)}. Plain text would play as noise. If this is encoded audio, name its encoding, as in write(text, 'base64').`,
  );
}

/**
 * A Writable for PCM. Its `finish` event comes when the last frame has been heard. A stream that is
 * stopped closes with neither `finish` nor `error`.
 */
export class AudioStream extends Writable {
  declare on: TypedOn<this, AudioStreamEvents>;
  declare once: TypedOn<this, AudioStreamEvents>;

  readonly format: Format;

  readonly #channel: StreamChannel;
  /** The chunk that waits for credit, or for its Blob to be read. */
  #blocked: { bytes: Uint8Array; callback: Callback } | undefined;
  /** A Writable queues only bytes, so each Blob is queued as an empty Buffer of its size. */
  readonly #blobs = new WeakMap<Uint8Array, Blob>();
  #onFinished: Callback | undefined;
  /**
   * Running totals of bytes: accepted by `write`; sent or dropped; and to be dropped by a flush.
   */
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
    request: StreamRequest,
    order?: CallOrder,
    signal?: AbortSignal,
  ) {
    super();
    this.format = request.format;
    // Each source that is piped in adds listeners, and a stream may have any number in turn.
    this.setMaxListeners(0);
    this.#channel = new StreamChannel(
      connection,
      request,
      {
        onState: (state, previous) => this.#onState(state, previous),
        onClose: (outcome) => this.#onClose(outcome),
      },
      order,
    );
    this.on('newListener', (name: string) => name === 'progress' && this.#channel.watch());
    if (!signal) return;
    const abort = () => this.destroy(abortError(signal, this.position));
    this.once('close', onAbort(signal, abort));
    if (signal.aborted) abort();
  }

  /** How much has been heard so far. It is never more than what was written. */
  get position(): Position {
    return this.#channel.position;
  }

  /** Its number in `status`. It is undefined at first, until the player has answered. */
  get id(): number | undefined {
    return this.#channel.state?.id;
  }

  get state(): StreamState {
    return this.#channel.outcome ? 'ended' : (this.#channel.state?.state ?? 'waiting');
  }

  /** The recent peak level, where 1 is full scale. */
  get level(): number {
    this.#channel.watch();
    return this.#channel.outcome ? 0 : (this.#channel.state?.level ?? 0);
  }

  /** Whether it was stopped, by this program or another. */
  get stopped(): boolean {
    const { outcome } = this.#channel;
    return outcome ? outcome === 'stopped' : this.#stopping !== undefined;
  }

  /**
   * @internal Node takes a Writable that closes after `end()` with nothing buffered for finished, so
   * a `pipeline` into a stream that was stopped in its last seconds would resolve. `pipeline` and
   * `finished` read this property first, and it raises no `error` event.
   */
  get writableErrored(): Error | null {
    if (this.errored || !this.stopped) return this.errored;
    return Object.assign(new Error('Premature close'), { code: 'ERR_STREAM_PREMATURE_CLOSE' });
  }

  /**
   * Takes bytes, a Blob, a typed array, or a string in an encoding such as base64. A chunk may have
   * any size, and may end inside a sample. A Float32Array or Float64Array is converted to an integer
   * format, and an Int16Array to a float format.
   */
  override write(chunk: unknown, callback?: Callback): boolean;
  override write(chunk: unknown, encoding: BufferEncoding, callback?: Callback): boolean;
  override write(chunk: unknown, encoding?: BufferEncoding | Callback, last?: Callback): boolean {
    const callback = typeof encoding === 'function' ? encoding : last;
    if (this.stopped) {
      // Returning false makes a pipeline notice the close. The drain wakes any other writer.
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
   * Resolves when everything written before this call has been heard. If a flush or a stop drops
   * some of it, it resolves then, with the position at which playback ended.
   */
  heard(): Promise<Position> {
    return new Promise((send) => {
      this.#marks.push({ atBytes: this.#acceptedBytes, send });
      this.#sendMarks();
    });
  }

  /**
   * Pauses, and resolves with the position once the stream is silent. No frame is lost or repeated.
   */
  pause(): Promise<Position> {
    return this.#channel.request('pause');
  }

  async resume(): Promise<void> {
    await this.#channel.request('resume');
  }

  /** Sets this stream's linear gain, from 0 to 16. */
  async setVolume(gain: number): Promise<void> {
    await this.#channel.request('volume', { gain });
  }

  /**
   * Sets the speed, from 0.5 to 3, without changing the pitch. Resolves when the change is heard.
   */
  async setSpeed(speed: number): Promise<void> {
    await this.#channel.request('speed', { speed });
  }

  /**
   * Discards all audio that has not been heard, and resolves with the position at which playback
   * ended. The stream stays open.
   */
  flush(): Promise<Position> {
    const flushed = this.#channel.request('flush');
    this.#drop(flushed);
    return flushed;
  }

  /** Discards the audio that has not been heard, and closes the stream. Resolves with the position. Later writes are ignored. */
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
    const blob = this.#blobs.get(bytes);
    this.#blocked = { bytes, callback };
    if (blob && this.#passedBytes >= this.#dropUpTo) void this.#readBlob(blob, bytes);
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

  /** Converts a chunk to bytes and counts them. A chunk that is not audio destroys the stream. */
  #accept(
    chunk: unknown,
    encoding: BufferEncoding,
    callback: Callback | undefined,
  ): Buffer | undefined {
    try {
      const bytes = this.#bytesOf(chunk, encoding);
      if (this.writable) this.#acceptedBytes += bytes.length;
      return bytes;
    } catch (error) {
      this.destroy(error as Error);
      if (callback) process.nextTick(callback, error);
      return undefined;
    }
  }

  #bytesOf(chunk: unknown, encoding: BufferEncoding): Buffer {
    if (typeof chunk === 'string') return decodeText(chunk, encoding);
    if (!isBlob(chunk)) return asBytes(convertSamples(chunk, this.format.encoding));
    const empty = Buffer.alloc(chunk.size);
    this.#blobs.set(empty, chunk);
    return empty;
  }

  /** Gives the waiting chunk its Blob's bytes, unless a flush has dropped the chunk meanwhile. */
  async #readBlob(blob: Blob, empty: Uint8Array): Promise<void> {
    try {
      empty.set(new Uint8Array(await blob.arrayBuffer()));
    } catch (cause) {
      const message = `A Blob could not be read: ${messageOf(cause)}.`;
      if (this.#blocked?.bytes === empty)
        this.destroy(new WavepipeError('FILE_ERROR', message, { cause, position: this.position }));
      return;
    }
    this.#blobs.delete(empty);
    this.#pump();
  }

  #drop(flushed: Promise<Position>): void {
    this.#dropUpTo = this.#acceptedBytes;
    for (const mark of this.#marks.splice(0)) mark.send(flushed);
    this.#pump();
  }

  #pump(): void {
    const blocked = this.#blocked;
    if (!blocked) return;
    const { bytes } = blocked;
    const isDropped = this.#passedBytes < this.#dropUpTo;
    if (!isDropped && this.#blobs.has(bytes)) return;
    const passed = isDropped ? bytes.length : this.#channel.write(bytes);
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

  #onClose(outcome: CloseReason): void {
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
