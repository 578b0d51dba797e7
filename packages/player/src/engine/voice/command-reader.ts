import { Command, type ControlBlock, reaches, Slot, Word } from '../../shared/control-block.js';
import type { Cursor } from './cursor.js';
import type { Timeline } from './timeline.js';

/**
 * Reads a voice's commands from the control block. Each command goes through three steps:
 * - It is *taken* as soon as it is seen.
 * - It is *settled* once the frame at which it takes effect is known, which may be after a fade.
 * - It is *answered* when that frame has been heard.
 */
export class CommandReader {
  isPaused = false;
  hasEnded = false;
  /** Whether the last `read` took a `Reopen`. */
  wasReopened = false;
  speed = 1;
  /** A flush and a skip that are waiting for the voice to fade out. */
  wantsFlush = false;
  skipFrames = 0;

  taken = 0;
  answered = 0;

  readonly #block: ControlBlock;
  readonly #cursor: Cursor;
  readonly #timeline: Timeline;
  #settled = 0;
  // Counts of headers: all that are queued, those that a fade-out may read, and those that a flush
  // drops.
  #written = 0;
  #fadeLimit = 0;
  #flushTo = 0;
  /**
   * The header count at a BreakLoop that came after the waiting flush, or `#flushTo` if none did.
   */
  #breakAt = 0;
  /** The low 16 bits of the last flush's number until it is answered, and otherwise -1. */
  #lastFlush = -1;

  constructor(block: ControlBlock, cursor: Cursor, timeline: Timeline) {
    this.#block = block;
    this.#cursor = cursor;
    this.#timeline = timeline;
  }

  get wantsSilence(): boolean {
    return this.isPaused || this.wantsFlush || this.skipFrames > 0;
  }

  /** Whether the sound before the last flush has yet to be heard to its end. */
  get flushIsUnheard(): boolean {
    return this.#lastFlush !== -1;
  }

  /** Whether all of the voice's unheard sound comes from before a flush. */
  get isAllFlushed(): boolean {
    if (this.wantsFlush || !this.flushIsUnheard) return this.wantsFlush;
    const block = this.#block;
    return block.reals[block.slot(this.#lastFlush, Slot.Answer)] === this.#timeline.mixed;
  }

  /** Takes the new commands and headers. Returns true if there was a flush among them. */
  read(mayReopen: boolean): boolean {
    const block = this.#block;
    // Load the headers first, so that no header is seen without the commands given before it.
    this.#written = block.load(Word.Written);
    const given = block.load(Word.Commands);
    let hasFlush = false;
    this.wasReopened = false;
    for (; this.taken !== given; this.taken = (this.taken + 1) | 0)
      if (this.#take(mayReopen) === Command.Flush) hasFlush = true;
    // A fade-out must not read audio that was written after the pause, flush or skip.
    const isFading = this.wantsSilence && this.#settled !== this.taken;
    this.#cursor.limit =
      isFading && reaches(this.#fadeLimit, this.#cursor.entry) ? this.#fadeLimit : this.#written;
    return hasFlush;
  }

  /** Drops the headers of the waiting flush. Call it once the voice is silent. */
  applyFlush(): void {
    this.#cursor.dropUpTo(this.#flushTo);
    this.#cursor.breakLoop(this.#breakAt);
    this.wantsFlush = false;
  }

  /**
   * Returns the frames to skip, and lets the cursor read all headers again. Call it once the voice
   * is silent.
   */
  takeSkip(): number {
    const frames = this.skipFrames;
    this.skipFrames = 0;
    this.#cursor.limit = this.#written;
    return frames;
  }

  /**
   * Settles every taken command at the end of what has been mixed. Do not call it during a
   * fade-out.
   */
  settle(): void {
    const block = this.#block;
    for (; this.#settled !== this.taken; this.#settled = (this.#settled + 1) | 0) {
      block.reals[block.slot(this.#settled, Slot.Answer)] = this.#timeline.mixed;
    }
  }

  /**
   * Moves the settled commands back to the end of what is mixed, after the mix has been rewound.
   */
  rewind(): void {
    const block = this.#block;
    for (let count = this.answered; count !== this.#settled; count = (count + 1) | 0) {
      const at = block.slot(count, Slot.Answer);
      block.reals[at] = Math.min(block.reals[at]!, this.#timeline.mixed);
    }
  }

  /**
   * Answers the commands whose frame has been heard. With no device it answers all of them, so that
   * no caller waits for a device.
   */
  answer(hasDevice: boolean): void {
    const block = this.#block;
    for (; this.answered !== this.#settled; this.answered = (this.answered + 1) | 0) {
      const at = block.slot(this.answered, Slot.Answer);
      if (block.reals[at]! > this.#timeline.heard) {
        if (hasDevice) return;
        block.reals[at] = this.#timeline.heard;
      }
      if ((this.answered & 0xffff) === this.#lastFlush) this.#lastFlush = -1;
    }
  }

  #take(mayReopen: boolean): Command {
    const block = this.#block;
    let command: Command = block.reals[block.slot(this.taken, Slot.Command)]! | 0;
    const headers = block.reals[block.slot(this.taken, Slot.Headers)]! | 0;
    const value = block.slot(this.taken, Slot.Value);
    if (reaches(headers, this.#written)) this.#written = headers;
    if (!this.wantsSilence) this.#fadeLimit = headers;
    if (command === Command.Reopen && mayReopen) {
      this.hasEnded = false;
      this.wasReopened = true;
      command = Command.Flush;
    }

    switch (command) {
      case Command.Pause:
      case Command.Resume:
        this.isPaused = command === Command.Pause;
        break;
      case Command.Flush:
        this.wantsFlush = true;
        this.skipFrames = 0;
        this.#flushTo = this.#breakAt = headers;
        this.#lastFlush = this.taken & 0xffff;
        break;
      case Command.BreakLoop:
        if (this.wantsFlush) this.#breakAt = headers;
        else this.#cursor.breakLoop(headers);
        break;
      case Command.Skip:
        if (!this.wantsFlush) this.skipFrames += block.reals[value]! | 0;
        break;
      case Command.Speed:
        this.speed = block.reals[value]!;
        break;
      case Command.End:
        this.hasEnded = true;
    }
    return command;
  }
}
