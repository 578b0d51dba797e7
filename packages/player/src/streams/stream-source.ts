import type { CaptureOptions, RecordedPiece, WavepipeError } from '@wavepipe/core';
import { bytesPerFrame, type Format } from '@wavepipe/pcm';
import { Canceller } from '../handles/canceller.js';
import { type Filling, InputHandle } from '../handles/input-handle.js';
import { Input } from '../handles/input.js';
import type { Output } from '../handles/output.js';
import { borrowShared, isPooled } from '../shared/memory.js';
import { HEADERS_PER_BUFFER, POOL_SIZE } from './header-pool.js';

/** Checked options, with the size of the buffer worked out. */
export interface SourceSettings extends CaptureOptions {
  readonly format: Format;
  readonly bufferBytes: number;
}

export interface SourceEvents {
  /** There may be something to take. */
  onChange(): void;
  /** It is over, and all that it recorded has been taken. */
  onClose(reason: 'stopped' | WavepipeError, frames: number, lostFrames: number): void;
}

interface SourceHeader {
  readonly offset: number;
  /** Its count in the handle's queue. */
  count: number;
  takenBytes: number;
  /** Set once it is done. */
  filling?: Filling;
}

/**
 * One recording in the player: the mirror of a stream's sink. Frames can be taken from a header as
 * it fills, and one that has been emptied is recycled.
 */
export class StreamSource {
  readonly #events: SourceEvents;
  readonly #rate: number;
  readonly #frameBytes: number;
  readonly #headerBytes: number;
  readonly #output: Output;
  readonly #input: Input | undefined;
  readonly #canceller: Canceller | undefined;
  readonly #handle: InputHandle<SourceHeader>;
  readonly #memory: SharedArrayBuffer;
  readonly #bufferId: number;
  /** In the order in which they are filled. */
  readonly #headers: SourceHeader[] = [];
  readonly #closed: Promise<number>;
  #onClosed: (frames: number) => void = () => {};
  #queuedCount = 0;
  #takenFrames = 0;
  #state:
    | { name: 'open' | 'stopping' | 'closed' }
    | { name: 'draining'; reason: 'stopped' | WavepipeError } = { name: 'open' };

  constructor(
    output: Output,
    settings: SourceSettings,
    events: SourceEvents,
    acquireInput = Input.acquire,
  ) {
    const { format, bufferBytes, from, device, cancelEcho } = settings;
    this.#events = events;
    this.#output = output;
    this.#rate = format.rate;
    this.#frameBytes = bytesPerFrame(format);
    this.#headerBytes =
      Math.ceil(bufferBytes / this.#frameBytes / HEADERS_PER_BUFFER) * this.#frameBytes;
    this.#closed = new Promise((resolve) => (this.#onClosed = resolve));

    if (from !== 'mix') {
      const {
        cardBackend: backend,
        settings: { deviceTimeoutMs },
      } = output;
      const input = (this.#input = acquireInput({ device, backend, deviceTimeoutMs }));
      try {
        this.#canceller = cancelEcho ? Canceller.acquire(input, output, this.#fail) : undefined;
      } catch (error) {
        void input.release();
        throw error;
      }
    }
    const tap = {
      format,
      capacity: 2 ** Math.ceil(Math.log2(POOL_SIZE)),
      isEager: true,
      echo: this.#canceller?.settings,
    };
    this.#handle = new InputHandle(this.#input ?? output, tap, {
      onDone: (header, count) => (header.filling = this.#handle.filling(count)),
      onReport: () => events.onChange(),
      // Its headers are handed back just after this.
      onFailure: (error) => queueMicrotask(() => this.#drain(error)),
    });
    this.#memory = borrowShared(POOL_SIZE * this.#headerBytes);
    this.#bufferId = this.#handle.share(this.#memory, isPooled(this.#memory.byteLength));
    for (let i = 0; i < POOL_SIZE; i++) this.#queue(i * this.#headerBytes);
    this.setCredit(bufferBytes);
    this.#handle.start();
  }

  /** Whether it has had its first frame, and not its last. */
  get isRecording(): boolean {
    return this.#handle.report.state === 'playing';
  }

  get isSilent(): boolean {
    return this.#handle.isSilent;
  }

  get recordedFrames(): number {
    return this.#handle.recordedFrames();
  }

  get lostFrames(): number {
    return this.#handle.report.skippedFrames;
  }

  get deviceName(): string {
    return (this.#input ?? this.#output).status.name;
  }

  /** Says how many bytes the reader has room for in all. What comes past that is lost. */
  setCredit(bytes: number): void {
    this.#handle.setCredit(Math.floor(bytes / this.#frameBytes));
  }

  /** The next frames, if there are any. Their bytes are good only until the next call. */
  take(mostBytes: number): RecordedPiece | undefined {
    for (let header = this.#headers[0]; header; header = this.#headers[0]) {
      const { bytes, atMs, lostFrames } = header.filling ?? this.#handle.filling(header.count);
      const start = header.takenBytes;
      if (start < bytes) {
        const length = Math.min(
          bytes - start,
          Math.ceil(mostBytes / this.#frameBytes) * this.#frameBytes,
        );
        header.takenBytes += length;
        this.#takenFrames += length / this.#frameBytes;
        return {
          bytes: new Uint8Array(this.#memory, header.offset + start, length),
          atMs: atMs + (start * 1000) / (this.#frameBytes * this.#rate),
          lostFrames,
        };
      }
      if (!header.filling) break;
      this.#headers.shift();
      if (this.#state.name === 'open' || this.#state.name === 'stopping')
        this.#queue(header.offset);
    }
    if (this.#state.name === 'draining') void this.abort(this.#state.reason);
    return undefined;
  }

  /** Ends when all that was spoken by now has been taken. It never rejects: a failure goes to `onClose`. */
  stop(): Promise<number> {
    if (this.#state.name === 'open') {
      this.#state = { name: 'stopping' };
      this.#handle.stop().then(
        () => this.#drain('stopped'),
        () => {},
      );
    }
    return this.#closed;
  }

  /** Ends now, and drops what has not been taken. */
  abort(reason: 'stopped' | WavepipeError): Promise<number> {
    if (this.#state.name !== 'closed') void this.#close(reason);
    return this.#closed;
  }

  #queue(offset: number): void {
    const header = { offset, count: this.#queuedCount, takenBytes: 0 };
    this.#queuedCount = (this.#queuedCount + 1) | 0;
    this.#headers.push(header);
    this.#handle.write(header, { bufferId: this.#bufferId, offset, length: this.#headerBytes });
  }

  readonly #fail = (error: WavepipeError) => this.#drain(error);

  #drain(reason: 'stopped' | WavepipeError): void {
    if (this.#state.name === 'closed' || this.#state.name === 'draining') return;
    this.#state = { name: 'draining', reason };
    this.#events.onChange();
  }

  async #close(reason: 'stopped' | WavepipeError): Promise<void> {
    this.#state = { name: 'closed' };
    this.#headers.length = 0;
    if (await this.#handle.close()) this.#handle.recycle(this.#memory);
    this.#canceller?.release(this.#fail);
    await this.#input?.release();
    this.#events.onClose(reason, this.#takenFrames, this.lostFrames);
    this.#onClosed(this.#takenFrames);
  }
}
