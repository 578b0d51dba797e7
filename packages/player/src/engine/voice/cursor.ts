import type { Stage } from '@wavepipe/pcm';
import { type ControlBlock, Entry, SEALED } from '../../shared/control-block.js';
import { WHDR_BEGINLOOP, WHDR_ENDLOOP } from '../../shared/flags.js';

/** Walks one handle's queue of headers, loops included, on the audio thread. Allocates nothing. */
export class Cursor {
  readonly buffers = new Map<number, DataView>();
  /** The count of headers at which reading stops. */
  limit = 0;
  /** The count of the header that is being read. */
  entry = 0;
  /** How many headers are finished with. */
  done = 0;
  /** Every frame that has been taken or dropped. */
  passedFrames = 0;

  readonly #block: ControlBlock;
  readonly #frameBytes: number;
  #offset = 0;

  #loopStart = 0;
  /** Passes to go, the present one included; 0 outside a loop. */
  #passesLeft = 0;
  #loopHasAudio = false;

  constructor(block: ControlBlock, frameBytes: number) {
    this.#block = block;
    this.#frameBytes = frameBytes;
  }

  get isEmpty(): boolean {
    return this.entry === this.limit;
  }

  /** Whether at least `frames` are queued, not counting repeats. */
  holds(frames: number): boolean {
    let bytes = frames * this.#frameBytes + this.#offset;
    for (let entry = this.entry; entry !== this.limit && bytes > 0; entry = (entry + 1) | 0) {
      bytes -= this.#lengthOf(entry);
    }
    return bytes <= 0;
  }

  /** Moves up to `frames` into `stage`, or drops them if there is none. */
  take(stage: Stage | undefined, frames: number): void {
    const block = this.#block;
    for (let wanted = frames; !this.isEmpty;) {
      // A header's memory comes by mail, which may be a pass behind.
      const buffer = this.buffers.get(block.loadEntry(this.entry, Entry.BufferId));
      if (!buffer) return;
      this.#enterLoop();

      const length = this.#lengthOf(this.entry);
      const count = Math.min(wanted, ((length - this.#offset) / this.#frameBytes) | 0);
      if (count > 0) {
        stage?.push(buffer, block.loadEntry(this.entry, Entry.Offset) + this.#offset, count);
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
      this.passedFrames += (this.#lengthOf(this.entry) - this.#offset) / this.#frameBytes;
      this.#offset = 0;
    }
    this.done = this.entry;
    this.#passesLeft = 0;
  }

  #lengthOf(entry: number): number {
    return this.#block.loadEntry(entry, Entry.Length) & ~SEALED;
  }

  /** Fails if the handle has just lengthened the header. A loop finds it sealed already. */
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
