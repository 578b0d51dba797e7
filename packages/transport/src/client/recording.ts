import { Readable } from 'node:stream';
import {
  abortError,
  type CaptureOptions,
  checkRange,
  framesIn,
  isolated,
  monotonicMs,
  onAbort,
  type OptionNames,
  type Position,
  positionAt,
  quote,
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
import type { RecordRequest } from '../wire/options.js';
import type { Connection } from './connection.js';
import { FrameTimes } from './frame-times.js';
import { MuteSwitch } from './mute-switch.js';
import { Requests } from './requests.js';
import type { TypedOn } from './typed-on.js';
import { UnreadAudio } from './unread-audio.js';

/** Credit is sent each time that one of this many parts of the buffer has been read. */
const CREDIT_PARTS = 16;
/** `level` is the peak of about this much recent audio. */
const LEVEL_MS = 50;

/** What `player.record` takes. */
export interface RecordingOptions extends CaptureOptions {
  /** The format that you want. The player converts to it from the device's. */
  readonly format: Format;
  /** Ends the recording at once, and destroys it with `ABORT_ERR`. */
  readonly signal?: AbortSignal;
  /**
   * Gives every chunk exactly this many frames, up to 10 seconds' worth. Only the last chunk may be
   * shorter. Default: chunks are delivered as the audio arrives, in any size.
   */
  readonly chunkFrames?: number;
}

export const RECORDING_OPTIONS: OptionNames<RecordingOptions> = {
  format: true,
  signal: true,
  chunkFrames: true,
  device: true,
  from: true,
  cancelEcho: true,
  muteWhilePlaying: true,
  channel: true,
  duck: true,
  bufferMs: true,
  name: true,
};

/** The events that a recording has besides a Readable's. */
export interface RecordingEvents {
  /**
   * This much audio was lost, because the reader was slow or the device was unavailable. It comes
   * once for each loss, when audio flows again.
   */
  overrun: [lost: Position];
  /** The first second was all zeros: the input is muted, or the system denies access to it. */
  silent: [];
}

/**
 * - `proving`: the client is proving that it can read the owner's token, and has not asked to record yet.
 * - `over`: no more audio will come, though some may still be unread.
 */
type State = { name: 'proving' | 'open' | 'stopping' } | { name: 'over'; error?: WavepipeError };

/**
 * Audio from a microphone or from the player's mix, as a Readable. Each chunk holds whole frames
 * and has its own ArrayBuffer.
 */
export class Recording extends Readable {
  declare on: TypedOn<this, RecordingEvents>;
  declare once: TypedOn<this, RecordingEvents>;

  readonly format: Format;
  /** @internal Resolves with the first audio, or with the error if it ends before that. */
  readonly started: Promise<WavepipeError | undefined>;
  /** @internal Resolves when no more audio will come, even if nobody has read the rest. */
  readonly over: Promise<void>;

  readonly #connection: Connection;
  readonly #number: number;
  readonly #requests: Requests<'recording'>;
  readonly #bufferBytes: number;
  /** The size that `chunkFrames` asks for, or 0. It is added to the credit, so a chunk can always fill. */
  readonly #chunkBytes: number;
  readonly #framer: Framer;
  readonly #mute: MuteSwitch;
  readonly #times: FrameTimes;
  #onStarted: (error?: WavepipeError) => void = () => {};
  #onOver = () => {};
  #state: State = { name: 'proving' };

  /** Audio stays here until it is asked for, so that the credit follows the reader itself. */
  readonly #unread: UnreadAudio;
  #isWanted = false;
  #readBytes = 0;
  #creditedBytes = 0;
  #frames = 0;
  #lostFrames = 0;
  /** The most recent audio, from which `level` is computed. */
  #recent: Buffer[] = [];
  #toFloats: Converter | undefined;

  /** @internal */
  constructor(
    connection: Connection,
    request: RecordRequest,
    proving: Promise<void> | undefined,
    signal?: AbortSignal,
  ) {
    const { bufferBytes, chunkFrames, ...fields } = request;
    // With any read-ahead, Node would join chunks, and put the result in its shared buffer pool.
    // Only in object mode does it never join them, even around a pause.
    super({ highWaterMark: 0, objectMode: chunkFrames !== undefined });
    this.format = request.format;
    this.#connection = connection;
    this.#bufferBytes = bufferBytes;
    this.#chunkBytes = (chunkFrames ?? 0) * bytesPerFrame(request.format);
    this.#unread = new UnreadAudio(this.#chunkBytes || undefined);
    this.#mute = new MuteSwitch(request.format);
    this.#framer = new Framer(bytesPerFrame(request.format));
    this.#times = new FrameTimes(request.format.rate);
    this.started = new Promise((resolve) => (this.#onStarted = resolve));
    this.over = new Promise((resolve) => (this.#onOver = resolve));

    this.#number = connection.addEndpoint({
      receive: (type, message) => this.#receive(type, message),
      receiveAudio: (bytes) => this.#receiveAudio(bytes),
      fail: (error) => this.#end(error.code === 'CLOSED' ? undefined : error),
    });
    this.#requests = new Requests(connection, this.#number);
    const open = () => {
      if (this.#state.name !== 'proving') return;
      this.#state = { name: 'open' };
      connection.send(Type.Record, this.#number, fields);
      if (chunkFrames) this.#sendCredit();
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

  /** The recent peak level, where 1 is full scale. */
  get level(): number {
    if (this.#state.name === 'over') return 0;
    this.#toFloats ??= new Converter(this.format, { ...this.format, encoding: 'f32le' });
    const { buffer, length } = this.#toFloats.write(Buffer.concat(this.#recent));
    return new Float32Array(buffer, 0, length / 4).reduce(
      (peak, sample) => Math.max(peak, Math.abs(sample)),
      0,
    );
  }

  /** Whether it has been muted with `setMuted`. */
  get muted(): boolean {
    return this.#mute.isMuted;
  }

  /**
   * Mutes or unmutes the recording from this instant. Frames that are captured while it is muted are
   * delivered as silence, so no time goes missing. The microphone stays open.
   */
  async setMuted(isMuted: boolean): Promise<void> {
    if (typeof isMuted !== 'boolean')
      throw new WavepipeError(
        'BAD_OPTION',
        `setMuted takes true or false, not ${quote(isMuted, 40)}.`,
      );
    // A recording that is muted before its first audio has arrived is silent from its start.
    const isFromStart = isMuted && this.#frames === 0;
    this.#mute.set(
      isMuted,
      isFromStart ? -Infinity : monotonicMs() - this.#connection.clockOffsetMs,
    );
  }

  /**
   * When a frame reached the microphone, in `Date.now()` milliseconds. It is NaN until audio has
   * arrived.
   */
  timeOf(frame: number): number {
    checkRange('frame', frame, 0, Infinity);
    return this.#times.timeOf(frame) + this.#connection.clockOffsetMs + wallOffsetMs();
  }

  /**
   * Ends the recording, and resolves with its position. Audio from before the call can still be
   * read.
   */
  async stop(): Promise<Position> {
    if (this.#state.name === 'proving') this.#end();
    if (this.#state.name === 'open') {
      this.#state = { name: 'stopping' };
      // The player sends CLOSED before its reply, so this waits for CLOSED and ignores the reply.
      this.#requests.send('stop').catch(() => {});
    }
    await this.over;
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
    this.#unread.clear();
    if (error instanceof WavepipeError) this.#onStarted(error);
    const done = () => callback(error);
    this.stop().then(done, done);
  }

  #receive(type: number, fields: Fields): void {
    if (type === Type.Stamp) {
      const { frames, atMs, lost } = fields as unknown as WireStamp;
      this.#times.add({ frames, atMs, followsLoss: lost > this.#lostFrames });
      this.#noteLoss(lost);
    } else if (type === Type.Reply) {
      this.#requests.receive(fields, this.position);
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
    const audio = Buffer.from(frames.buffer, frames.byteOffset, frames.length);
    this.#mute.apply(audio, this.#times.timeOf(this.#frames));
    this.#frames += audio.length / bytesPerFrame(this.format);
    this.#unread.add(Buffer.allocUnsafeSlow(audio.length).fill(audio));
    this.#remember(audio);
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
    const chunk = this.#unread.take(state.name === 'over');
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
    this.#sendCredit();
  }

  #sendCredit(): void {
    this.#creditedBytes = this.#readBytes;
    this.#connection.send(Type.Credit, this.#number, {
      credit: this.#readBytes + this.#bufferBytes + this.#chunkBytes,
    });
  }

  /**
   * After a failure, a reader gets the unread audio before the error. With no reader, the error comes
   * at once.
   */
  #end(failure?: WavepipeError): void {
    if (this.#state.name === 'over') return;
    const error =
      failure && new WavepipeError(failure.code, failure.message, { position: this.position });
    this.#state = { name: 'over', error };
    this.#recent = [];
    this.#connection.removeEndpoint(this.#number);
    this.#requests.settle(error ?? { frames: this.#frames });
    this.#onStarted(error);
    this.#onOver();
    if (error && this.readableFlowing === null) this.destroy(error);
    else this.#pump();
  }
}
