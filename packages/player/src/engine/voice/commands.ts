import { Command, type ControlBlock, reaches, Slot, Word } from '../../shared/control-block.js';
import type { Cursor } from './cursor.js';
import type { Timeline } from './timeline.js';

/**
 * A voice's end of the ring of commands. Each is *taken* as soon as it is seen, *settled* when its
 * place in the sound is known, which for some is after a fade, and *answered* when that is heard.
 */
export class Commands {
  isPaused = false;
  hasEnded = false;
  tempo = 1;
  /** What waits for the voice to fall silent. */
  wantsCut = false;
  skipFrames = 0;

  taken = 0;
  answered = 0;

  readonly #block: ControlBlock;
  readonly #cursor: Cursor;
  readonly #timeline: Timeline;
  #settled = 0;
  // Counts of headers: all that are queued; those that a fade-out may read; those that a cut drops.
  #written = 0;
  #fadeLimit = 0;
  #cutTo = 0;
  /** The place of a break that came after the cut which is waiting; `#cutTo` if none did. */
  #breakAt = 0;
  /** The last cut, by the low bits of its count, until it is answered; and otherwise -1. */
  #lastCut = -1;

  constructor(block: ControlBlock, cursor: Cursor, timeline: Timeline) {
    this.#block = block;
    this.#cursor = cursor;
    this.#timeline = timeline;
  }

  get wantsSilence(): boolean {
    return this.isPaused || this.wantsCut || this.skipFrames > 0;
  }

  /** Whether the last of the sound before a cut is still on the way. */
  get cutIsUnheard(): boolean {
    return this.#lastCut !== -1;
  }

  /** Whether the handle wants none of the voice's unheard sound. */
  get disownsUnheard(): boolean {
    if (this.wantsCut || !this.cutIsUnheard) return this.wantsCut;
    const block = this.#block;
    return block.reals[block.slot(this.#lastCut, Slot.Answer)] === this.#timeline.mixed;
  }

  /** Takes the new commands and headers. Says whether there was a cut among them. */
  read(): boolean {
    const block = this.#block;
    // The headers come first, so that none is seen without the commands that were given before it.
    this.#written = block.load(Word.Written);
    const given = block.load(Word.Commands);
    let hasCut = false;
    for (; this.taken !== given; this.taken = (this.taken + 1) | 0)
      if (this.#take() === Command.Cut) hasCut = true;
    // What is written after a call for silence is no part of the fade.
    const isFading = this.wantsSilence && this.#settled !== this.taken;
    this.#cursor.limit =
      isFading && reaches(this.#fadeLimit, this.#cursor.entry) ? this.#fadeLimit : this.#written;
    return hasCut;
  }

  /** Call when the voice is silent, to drop the headers that a cut was waiting to. */
  makeCut(): void {
    this.#cursor.dropUpTo(this.#cutTo);
    this.#cursor.breakLoop(this.#breakAt);
    this.wantsCut = false;
  }

  /** Call when the voice is silent, to lift the limit on reading and learn how much to skip. */
  takeSkip(): number {
    const frames = this.skipFrames;
    this.skipFrames = 0;
    this.#cursor.limit = this.#written;
    return frames;
  }

  /** Call when no fade-out is under way: all that was taken has had its effect by what is mixed. */
  settle(): void {
    const block = this.#block;
    for (; this.#settled !== this.taken; this.#settled = (this.#settled + 1) | 0) {
      block.reals[block.slot(this.#settled, Slot.Answer)] = this.#timeline.mixed;
    }
  }

  /** Call after the mix has been cut back. */
  rewind(): void {
    const block = this.#block;
    for (let count = this.answered; count !== this.#settled; count = (count + 1) | 0) {
      const at = block.slot(count, Slot.Answer);
      block.reals[at] = Math.min(block.reals[at]!, this.#timeline.mixed);
    }
  }

  /** Answers what has been heard. With no device nothing more is, and nobody must wait for one. */
  answer(hasDevice: boolean): void {
    const block = this.#block;
    for (; this.answered !== this.#settled; this.answered = (this.answered + 1) | 0) {
      const at = block.slot(this.answered, Slot.Answer);
      if (block.reals[at]! > this.#timeline.heard) {
        if (hasDevice) return;
        block.reals[at] = this.#timeline.heard;
      }
      if ((this.answered & 0xffff) === this.#lastCut) this.#lastCut = -1;
    }
  }

  #take(): Command {
    const block = this.#block;
    const command: Command = block.reals[block.slot(this.taken, Slot.Command)]! | 0;
    const headers = block.reals[block.slot(this.taken, Slot.Headers)]! | 0;
    const value = block.slot(this.taken, Slot.Value);
    if (reaches(headers, this.#written)) this.#written = headers;
    if (!this.wantsSilence) this.#fadeLimit = headers;

    switch (command) {
      case Command.Pause:
      case Command.Resume:
        this.isPaused = command === Command.Pause;
        break;
      case Command.Cut:
        this.wantsCut = true;
        this.skipFrames = 0;
        this.#cutTo = this.#breakAt = headers;
        this.#lastCut = this.taken & 0xffff;
        break;
      case Command.BreakLoop:
        if (this.wantsCut) this.#breakAt = headers;
        else this.#cursor.breakLoop(headers);
        break;
      case Command.Skip:
        if (!this.wantsCut) this.skipFrames += block.reals[value]! | 0;
        break;
      case Command.Tempo:
        this.tempo = block.reals[value]!;
        break;
      case Command.End:
        this.hasEnded = true;
    }
    return command;
  }
}
