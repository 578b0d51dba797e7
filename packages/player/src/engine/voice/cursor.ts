import {
  bytesPerFrame,
  bytesPerSample,
  encodingIndex,
  ENCODINGS,
  type Format,
  type Resampler,
} from '@wavepipe/pcm';
import { type ControlBlock, Entry, SEALED } from '../../shared/control-block.js';
import { WHDR_BEGINLOOP, WHDR_ENDLOOP } from '../../shared/flags.js';

const SAMPLE_BYTES = ENCODINGS.map(bytesPerSample);

/**
 * Walks one handle's queue of headers, loops included, on the audio thread. Only `adoptFormat`
 * allocates.
 */
export class Cursor {
  readonly buffers = new Map<number, DataView>();
  /** Reading stops when `entry` reaches this count. */
  limit = 0;
  /** The number of the header that is being read. */
  entry = 0;
  /** How many headers are done, and can be handed back. */
  done = 0;
  /** How many frames have been read or dropped in all. */
  passedFrames = 0;
  /** The format that is being read. Reading stops at a header of another format. */
  format: Format;

  readonly #block: ControlBlock;
  #frameBytes: number;
  #encoding: number;
  #offset = 0;

  #loopStart = 0;
  /** How many passes of the loop are left, including the current one. It is 0 outside a loop. */
  #passesLeft = 0;
  #loopHasAudio = false;

  constructor(block: ControlBlock, format: Format) {
    this.#block = block;
    this.format = format;
    this.#frameBytes = bytesPerFrame(format);
    this.#encoding = encodingIndex(format.encoding);
  }

  get isEmpty(): boolean {
    return this.entry === this.limit;
  }

  /** Whether the next header has another format than `format`. */
  get isAtFormatChange(): boolean {
    if (this.isEmpty || this.#offset > 0) return false;
    const { entry, format } = this;
    const block = this.#block;
    return (
      block.loadEntry(entry, Entry.Rate) !== format.rate ||
      block.loadEntry(entry, Entry.Channels) !== format.channels ||
      block.loadEntry(entry, Entry.Encoding) !== this.#encoding ||
      block.loadEntry(entry, Entry.ChannelMask) !== ((format.channelMask ?? 0) | 0)
    );
  }

  /** Takes on the format of the next header. */
  adoptFormat(): void {
    const { entry } = this;
    const block = this.#block;
    this.#encoding = block.loadEntry(entry, Entry.Encoding);
    this.#frameBytes = this.#frameBytesOf(entry);
    this.format = {
      rate: block.loadEntry(entry, Entry.Rate),
      channels: block.loadEntry(entry, Entry.Channels),
      encoding: ENCODINGS[this.#encoding]!,
      channelMask: block.loadEntry(entry, Entry.ChannelMask) >>> 0 || undefined,
    };
  }

  /** Whether at least `frames` are queued, not counting repeats. */
  holds(frames: number): boolean {
    let bytes = frames * this.#frameBytes + this.#offset;
    for (let entry = this.entry; entry !== this.limit && bytes > 0; entry = (entry + 1) | 0) {
      bytes -= this.#lengthOf(entry);
    }
    return bytes <= 0;
  }

  /** Pushes up to `frames` into a resampler, or drops them if none is given. */
  take(resampler: Resampler | undefined, frames: number): void {
    const block = this.#block;
    for (let wanted = frames; !this.isEmpty && !this.isAtFormatChange;) {
      // A header's buffer arrives in a message, which may not have been handled yet.
      const buffer = this.buffers.get(block.loadEntry(this.entry, Entry.BufferId));
      if (!buffer) return;
      this.#enterLoop();

      const length = this.#lengthOf(this.entry);
      const count = Math.min(wanted, ((length - this.#offset) / this.#frameBytes) | 0);
      if (count > 0) {
        resampler?.push(buffer, block.loadEntry(this.entry, Entry.Offset) + this.#offset, count);
        this.#offset += count * this.#frameBytes;
        this.passedFrames += count;
        this.#loopHasAudio = true;
        wanted -= count;
      }
      if (this.#offset < length) return;
      if (this.#seal(length)) this.#leaveHeader();
    }
  }

  /** Makes the present pass of a loop its last, if the loop began within the first `headers`. */
  breakLoop(headers: number): void {
    if (this.entry !== headers) this.#enterLoop();
    if (this.#passesLeft === 0) return;
    this.#passesLeft = 1;
    this.done = this.entry;
  }

  /** Drops what is left of the first `headers`. */
  dropUpTo(headers: number): void {
    for (; this.entry !== headers; this.entry = (this.entry + 1) | 0) {
      const bytes = this.#lengthOf(this.entry) - this.#offset;
      this.passedFrames += bytes / this.#frameBytesOf(this.entry);
      this.#offset = 0;
    }
    this.done = this.entry;
    this.#passesLeft = 0;
  }

  #frameBytesOf(entry: number): number {
    const sampleBytes = SAMPLE_BYTES[this.#block.loadEntry(entry, Entry.Encoding)]!;
    return sampleBytes * this.#block.loadEntry(entry, Entry.Channels);
  }

  #lengthOf(entry: number): number {
    return this.#block.loadEntry(entry, Entry.Length) & ~SEALED;
  }

  /**
   * Stops the handle from lengthening the current header. Returns false if it has just done so. On
   * a loop's later passes the header is sealed already.
   */
  #seal(length: number): boolean {
    const sealed = length | SEALED;
    return (
      this.#block.swapLength(this.entry, length, sealed) ||
      this.#block.loadEntry(this.entry, Entry.Length) === sealed
    );
  }

  #enterLoop(): void {
    if (this.#passesLeft > 0 || !(this.#block.loadEntry(this.entry, Entry.Flags) & WHDR_BEGINLOOP))
      return;
    this.#loopStart = this.entry;
    this.#passesLeft = Math.max(this.#block.loadEntry(this.entry, Entry.Loops) >>> 0, 1);
    this.#loopHasAudio = false;
  }

  #leaveHeader(): void {
    this.#offset = 0;
    if (this.#passesLeft > 0 && this.#block.loadEntry(this.entry, Entry.Flags) & WHDR_ENDLOOP) {
      this.#passesLeft = this.#loopHasAudio ? this.#passesLeft - 1 : 0;
      if (this.#passesLeft > 0) {
        this.entry = this.#loopStart;
        return;
      }
    }
    this.entry = (this.entry + 1) | 0;
    if (this.#passesLeft <= 1) this.done = this.entry;
  }
}
