import type { WavepipeError } from '@wavepipe/core';
import {
  Command,
  COMMAND_SLOTS,
  type ControlBlock,
  reaches,
  Slot,
  Word,
} from '../shared/control-block.js';
import type { Report } from './report.js';

export interface Asker {
  resolve(frames: number): void;
  reject(error: WavepipeError): void;
}

interface Given {
  readonly command: Command;
  readonly headers: number;
  readonly value: number;
  asker: Asker | undefined;
}

/** A handle's end of the ring of commands. It shows the voice headers and commands in one order. */
export class CommandQueue {
  /** How many headers have been queued. The voice is shown none that comes after a waiting command. */
  written = 0;

  readonly #block: ControlBlock;
  /** The commands with no answer yet, by their count. The first `COMMAND_SLOTS` are in the ring. */
  readonly #open = new Map<number, Given>();
  #given = 0;
  #shown = 0;
  #answered = 0;

  constructor(block: ControlBlock) {
    this.#block = block;
  }

  get size(): number {
    return this.#open.size;
  }

  addHeader(): void {
    this.written = (this.written + 1) | 0;
    this.#show();
  }

  add(command: Command, value: number, asker?: Asker): void {
    this.#open.set(this.#given, { command, headers: this.written, value, asker });
    this.#given = (this.#given + 1) | 0;
    this.#show();
  }

  /** Gives out the answers that a report has. Says whether that made room for more commands. */
  collect({ taken, answered, frames }: Report): boolean {
    const block = this.#block;
    for (; this.#answered !== answered; this.#answered = (this.#answered + 1) | 0) {
      this.#open
        .get(this.#answered)!
        .asker?.resolve(block.reals[block.slot(this.#answered, Slot.Answer)]!);
      this.#open.delete(this.#answered);
    }
    // A resume has nothing to be heard, and does not wait behind the fade of a command before it.
    for (let count = answered; !reaches(count, taken); count = (count + 1) | 0) {
      const given = this.#open.get(count)!;
      if (given.command === Command.Resume) given.asker?.resolve(frames);
    }
    const shown = this.#shown;
    this.#show();
    return this.#shown !== shown;
  }

  /** Settles every promise, when the voice will not answer or not in time. */
  settle(outcome: number | WavepipeError): void {
    for (const given of this.#open.values()) {
      if (typeof outcome === 'number') given.asker?.resolve(outcome);
      else given.asker?.reject(outcome);
      given.asker = undefined;
    }
  }

  #show(): void {
    const block = this.#block;
    const { reals } = block;
    while (this.#shown !== this.#given && ((this.#shown - this.#answered) | 0) < COMMAND_SLOTS) {
      const { command, headers, value } = this.#open.get(this.#shown)!;
      reals[block.slot(this.#shown, Slot.Command)] = command;
      reals[block.slot(this.#shown, Slot.Headers)] = headers;
      reals[block.slot(this.#shown, Slot.Value)] = value;
      this.#shown = block.raise(Word.Commands);
    }
    block.store(Word.Written, this.#open.get(this.#shown)?.headers ?? this.written);
  }
}
