import type { CaptureOptions, RecordedPiece, WavepipeError } from '@wavepipe/core';
import { bytesPerFrame, type Format } from '@wavepipe/pcm';
import { Canceller } from '../proxies/canceller.js';
import { type HeaderContents, InputHandle } from '../handles/input-handle.js';
import { Input } from '../proxies/input.js';
import type { Output } from '../proxies/output.js';
import { borrowShared, isPooled } from '../shared/memory.js';
import { HEADERS_PER_BUFFER, POOL_SIZE } from './header-pool.js';

/** A recording's validated options, with the size of its buffer. */
export interface SourceSettings extends CaptureOptions {
  readonly format: Format;
  readonly bufferBytes: number;
  /** The tail, in milliseconds. */
  readonly muteWhilePlaying?: number;
  /** The client's `PULSE_SOURCE`. */
  readonly pulseDevice?: string;
}

/** Whether a recording listens to the player's output, or acts on it. */
export function involvesOutput({
  from,
  cancelEcho,
  duck,
  muteWhilePlaying,
}: SourceSettings): boolean {
  return from === 'mix' || !!cancelEcho || duck !== undefined || muteWhilePlaying !== undefined;
}

export interface SourceEvents {
  /** Called when there may be new frames to take. */
  onChange(): void;
  /** Called when the recording is over, and all of its frames have been taken or dropped. */
  onClose(reason: 'stopped' | WavepipeError, frames: number, lostFrames: number): void;
}

interface SourceHeader {
  readonly offset: number;
  /** The header's number in the handle's queue. */
  count: number;
  takenBytes: number;
  /** The header's final contents, once it is done. */
  contents?: HeaderContents;
}

/**
 * One recording in the player, as a StreamSink is one stream. Frames can be taken from a header
 * while it is being filled, and an emptied header is queued again.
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
  /** The headers that have frames left to take or to record, oldest first. */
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
    const { format, bufferBytes, from, device, pulseDevice, cancelEcho } = settings;
    this.#events = events;
    this.#output = output;
    this.#rate = format.rate;
    this.#frameBytes = bytesPerFrame(format);
    this.#headerBytes =
      Math.ceil(bufferBytes / this.#frameBytes / HEADERS_PER_BUFFER) * this.#frameBytes;
    this.#closed = new Promise((resolve) => (this.#onClosed = resolve));

    // The audio thread learns of an output when it is first used.
    if (involvesOutput(settings)) output.engine();
    if (from !== 'mix') {
      const {
        cardBackend: backend,
        settings: { deviceTimeoutMs },
      } = output;
      const input = (this.#input = acquireInput({ device, pulseDevice, backend, deviceTimeoutMs }));
      try {
        this.#canceller = cancelEcho
          ? Canceller.acquire(input, settings.channel, output, this.#fail)
          : undefined;
      } catch (error) {
        void input.release();
        throw error;
      }
    }
    const tap = {
      format,
      capacity: 2 ** Math.ceil(Math.log2(POOL_SIZE)),
      notifiesOfEachFrame: true,
      channel: settings.channel,
      output: output.id,
      echo: this.#canceller?.settings,
      duck: settings.duck,
      muteTailMs: settings.muteWhilePlaying,
    };
    this.#handle = new InputHandle(this.#input ?? output, tap, {
      onDone: (header, count) => (header.contents = this.#handle.contents(count)),
      onReport: () => events.onChange(),
      // Wait for the handle to hand its headers back, which it does just after this call.
      onFailure: (error) => queueMicrotask(() => this.#drain(error)),
    });
    this.#memory = borrowShared(POOL_SIZE * this.#headerBytes);
    this.#bufferId = this.#handle.share(this.#memory, isPooled(this.#memory.byteLength));
    for (let i = 0; i < POOL_SIZE; i++) this.#queue(i * this.#headerBytes);
    this.setCredit(bufferBytes);
    this.#handle.start();
  }

  /** Whether the first frame has been recorded, and the last has not. */
  get isRecording(): boolean {
    return this.#handle.report.isRecording;
  }

  get isSilent(): boolean {
    return this.#handle.isSilent;
  }

  get recordedFrames(): number {
    return this.#handle.recordedFrames();
  }

  get lostFrames(): number {
    return this.#handle.report.lostFrames;
  }

  get deviceName(): string {
    return (this.#input ?? this.#output).status.name;
  }

  /** Sets the total number of bytes that the reader has room for. Later frames are lost. */
  setCredit(bytes: number): void {
    this.#handle.setCredit(Math.floor(bytes / this.#frameBytes));
  }

  /** Returns the next frames, if there are any. Their bytes are valid only until the next call. */
  take(maxBytes: number): RecordedPiece | undefined {
    for (let header = this.#headers[0]; header; header = this.#headers[0]) {
      const { bytes, atMs, lostFrames } = header.contents ?? this.#handle.contents(header.count);
      const start = header.takenBytes;
      if (start < bytes) {
        const length = Math.min(
          bytes - start,
          Math.ceil(maxBytes / this.#frameBytes) * this.#frameBytes,
        );
        header.takenBytes += length;
        this.#takenFrames += length / this.#frameBytes;
        return {
          bytes: new Uint8Array(this.#memory, header.offset + start, length),
          atMs: atMs + (start * 1000) / (this.#frameBytes * this.#rate),
          lostFrames,
        };
      }
      if (!header.contents) break;
      this.#headers.shift();
      if (this.#state.name === 'open' || this.#state.name === 'stopping')
        this.#queue(header.offset);
    }
    if (this.#state.name === 'draining') void this.abort(this.#state.reason);
    return undefined;
  }

  /**
   * Closes once all that was captured until now has been taken. It never rejects: a failure goes to
   * `onClose`.
   */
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

  /** Closes at once, and drops the frames that have not been taken. */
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
