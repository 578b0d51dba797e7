import { Readable } from 'node:stream';
import {
  abortError,
  type CaptureOptions,
  checkRange,
  framesIn,
  isolated,
  onAbort,
  type Position,
  positionAt,
  wallOffsetMs,
  WavepipeError,
} from '@wavepipe/core';
import { bytesPerFrame, Converter, type Format, Framer } from '@wavepipe/pcm';
import {
  type Fields,
  fromWireError,
  Type,
  type WireClosed,
  type WireStamp,
} from '../wire/protocol.js';
import type { RecordRequest } from '../wire/stream-request.js';
import type { Connection } from './connection.js';
import { FrameTimes } from './frame-times.js';
import type { Listening } from './listening.js';

/** Credit is given back in this many parts of the buffer. */
const CREDIT_PARTS = 16;
/** `level` is the peak of about this much. */
const LEVEL_MS = 50;

/** What `player.record` takes. */
export interface RecordingOptions extends CaptureOptions {
  /** Any format: the player converts. */
  readonly format: Format;
  /** Ends the recording at once, and destroys it with `ABORT_ERR`. */
  readonly signal?: AbortSignal;
}

/** The events that a recording has besides a Readable's. */
export interface RecordingEvents {
  /** This much was lost, to a slow reader or a device that was away. Once an episode, as it ends. */
  overrun: [lost: Position];
  /** The first second was all zeros: the input is muted, or the system has refused it. */
  silent: [];
}

/**
 * - `proving`: the client is showing the owner's token, and the player knows of no recording yet.
 * - `over`: no more audio will come, though some may still be unread.
 */
type State = { name: 'proving' | 'open' | 'stopping' } | { name: 'over'; error?: WavepipeError };

/** A microphone or a mix, as a Readable. Each chunk is whole frames, in memory of its own. */
export class Recording extends Readable {
  declare on: Listening<this, RecordingEvents>;
  declare once: Listening<this, RecordingEvents>;

  readonly format: Format;
  /** @internal Resolves with the first audio, or with the error if it ends before that. */
  readonly started: Promise<WavepipeError | undefined>;

  readonly #connection: Connection;
  readonly #number: number;
  readonly #bufferBytes: number;
  readonly #framer: Framer;
  readonly #times: FrameTimes;
  readonly #over: Promise<void>;
  #onStarted: (error?: WavepipeError) => void = () => {};
  #onOver = () => {};
  #state: State = { name: 'proving' };

  /** Chunks stay here until they are asked for, so that the credit follows the reader itself. */
  readonly #unread: Buffer[] = [];
  #isWanted = false;
  #readBytes = 0;
  #creditedBytes = 0;
  #frames = 0;
  #lostFrames = 0;
  /** The last audio as it came, for `level`. */
  #recent: Buffer[] = [];
  #toFloats: Converter | undefined;

  /** @internal */
  constructor(
    connection: Connection,
    number: number,
    request: RecordRequest,
    proving: Promise<void> | undefined,
    signal?: AbortSignal,
  ) {
    const { bufferBytes, ...fields } = request;
    // With any read-ahead, Node would join two chunks in memory from its shared pool.
    super({ highWaterMark: 0 });
    this.format = request.format;
    this.#connection = connection;
    this.#number = number;
    this.#bufferBytes = bufferBytes;
    this.#framer = new Framer(bytesPerFrame(request.format));
    this.#times = new FrameTimes(request.format.rate);
    this.started = new Promise((resolve) => (this.#onStarted = resolve));
    this.#over = new Promise((resolve) => (this.#onOver = resolve));

    connection.hold(1);
    connection.endpoints.set(number, {
      receive: (type, message) => this.#receive(type, message),
      receiveAudio: (bytes) => this.#receiveAudio(bytes),
      fail: (error) => this.#end(error.code === 'CLOSED' ? undefined : error),
    });
    const open = () => {
      if (this.#state.name !== 'proving') return;
      this.#state = { name: 'open' };
      connection.send(Type.Record, number, fields);
    };
    if (signal) {
      const abort = () => this.destroy(abortError(signal, this.position));
      this.once('close', onAbort(signal, abort));
      if (signal.aborted) abort();
    }
    if (proving) proving.then(open, (error: WavepipeError) => this.#end(error));
    else open();
  }

  /** What has been captured so far, whether it has been read or not. Lost frames do not count. */
  get position(): Position {
    return positionAt(this.#frames, this.format.rate);
  }

  /** The recent peak; 1 is full scale. */
  get level(): number {
    if (this.#state.name === 'over') return 0;
    this.#toFloats ??= new Converter(this.format, { ...this.format, encoding: 'f32le' });
    const { buffer, length } = this.#toFloats.write(Buffer.concat(this.#recent));
    return new Float32Array(buffer, 0, length / 4).reduce(
      (peak, sample) => Math.max(peak, Math.abs(sample)),
      0,
    );
  }

  /** When a frame reached the microphone, in `Date.now()` milliseconds. NaN before any has come. */
  timeOf(frame: number): number {
    checkRange('frame', frame, 0, Infinity);
    return this.#times.timeOf(frame) + this.#connection.clockOffsetMs + wallOffsetMs();
  }

  /** All that was captured before this call can still be read, and then it ends. Gives the position. */
  async stop(): Promise<Position> {
    if (this.#state.name === 'proving') this.#end();
    if (this.#state.name === 'open') {
      this.#state = { name: 'stopping' };
      // The answer that counts is the CLOSED that comes before the reply.
      this.#connection.send(Type.Request, this.#number, { id: 1, op: 'stop' });
    }
    await this.#over;
    if (this.#state.name === 'over' && this.#state.error) throw this.#state.error;
    return this.position;
  }

  /** @internal */
  override _read(): void {
    this.#isWanted = true;
    this.#pump();
  }

  /** @internal */
  override _destroy(error: Error | null, callback: (error?: Error | null) => void): void {
    this.#unread.length = 0;
    if (error instanceof WavepipeError) this.#onStarted(error);
    const done = () => callback(error);
    this.stop().then(done, done);
  }

  #receive(type: number, fields: Fields): void {
    if (type === Type.Stamp) {
      const { frames, atMs, lost } = fields as unknown as WireStamp;
      this.#times.add({ frames, atMs, followsLoss: lost > this.#lostFrames });
      this.#noteLoss(lost);
    } else if (type === Type.Silent) {
      isolated(() => this.emit('silent'));
    } else if (type === Type.Closed) {
      const { reason, error, lost = 0 } = fields as unknown as WireClosed;
      this.#noteLoss(lost);
      this.#end(reason === 'failed' ? fromWireError(error) : undefined);
    }
  }

  #receiveAudio(bytes: Buffer): void {
    const frames = this.#framer.push(bytes);
    if (frames.length === 0 || this.destroyed) return;
    // In memory of its own, a typed array of any kind can be laid over it.
    const chunk = Buffer.allocUnsafeSlow(frames.length).fill(frames);
    this.#frames += chunk.length / bytesPerFrame(this.format);
    this.#unread.push(chunk);
    this.#remember(Buffer.from(frames.buffer, frames.byteOffset, frames.length));
    this.#onStarted();
    this.#pump();
  }

  #remember(bytes: Buffer): void {
    const recent = this.#recent;
    let spare =
      recent.reduce((sum, { length }) => sum + length, bytes.length) -
      framesIn(LEVEL_MS, this.format.rate) * bytesPerFrame(this.format);
    while (recent.length > 0 && (spare -= recent[0]!.length) >= 0) recent.shift();
    recent.push(bytes);
  }

  #noteLoss(allLostFrames: number): void {
    const frames = allLostFrames - this.#lostFrames;
    this.#lostFrames = allLostFrames;
    if (frames > 0) isolated(() => this.emit('overrun', positionAt(frames, this.format.rate)));
  }

  #pump(): void {
    const state = this.#state;
    if (!this.#isWanted || this.destroyed) return;
    const chunk = this.#unread.shift();
    if (!chunk && state.name !== 'over') return;
    this.#isWanted = false;
    if (chunk) this.#credit(chunk.length);
    if (!chunk && state.name === 'over' && state.error) this.destroy(state.error);
    else this.push(chunk ?? null);
  }

  #credit(bytes: number): void {
    this.#readBytes += bytes;
    if (
      this.#readBytes - this.#creditedBytes < this.#bufferBytes / CREDIT_PARTS ||
      this.#state.name === 'over'
    )
      return;
    this.#creditedBytes = this.#readBytes;
    this.#connection.send(Type.Credit, this.#number, {
      credit: this.#readBytes + this.#bufferBytes,
    });
  }

  /** A reader gets all that came before a failure. With no reader, the failure does not wait for one. */
  #end(failure?: WavepipeError): void {
    if (this.#state.name === 'over') return;
    const error =
      failure && new WavepipeError(failure.code, failure.message, { position: this.position });
    this.#state = { name: 'over', error };
    this.#recent = [];
    this.#connection.endpoints.delete(this.#number);
    this.#connection.hold(-1);
    this.#onStarted(error);
    this.#onOver();
    if (error && this.readableFlowing === null) this.destroy(error);
    else this.#pump();
  }
}
