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

export interface Resolvers {
  resolve(frames: number): void;
  reject(error: WavepipeError): void;
}

interface OpenCommand {
  readonly command: Command;
  readonly headers: number;
  readonly value: number;
  resolvers: Resolvers | undefined;
}

/**
 * Writes a handle's commands to the control block, and resolves their promises. When the ring is
 * full, later commands wait here, and so do the headers queued after them, to keep the order.
 */
export class CommandQueue {
  /** How many headers have been queued, including any that the audio thread cannot see yet. */
  written = 0;

  readonly #block: ControlBlock;
  /**
   * The unanswered commands, by their number. The oldest `COMMAND_SLOTS` of them are in the ring.
   */
  readonly #open = new Map<number, OpenCommand>();
  #given = 0;
  #published = 0;
  #answered = 0;

  constructor(block: ControlBlock) {
    this.#block = block;
  }

  get size(): number {
    return this.#open.size;
  }

  addHeader(): void {
    this.written = (this.written + 1) | 0;
    this.#publish();
  }

  add(command: Command, value: number, resolvers?: Resolvers): void {
    this.#open.set(this.#given, { command, headers: this.written, value, resolvers });
    this.#given = (this.#given + 1) | 0;
    this.#publish();
  }

  /**
   * Resolves the commands that a report has answered. Returns true if waiting ones then entered the
   * ring.
   */
  collect({ taken, answered, frames }: Report): boolean {
    const block = this.#block;
    for (; this.#answered !== answered; this.#answered = (this.#answered + 1) | 0) {
      this.#open
        .get(this.#answered)!
        .resolvers?.resolve(block.reals[block.slot(this.#answered, Slot.Answer)]!);
      this.#open.delete(this.#answered);
    }
    // A resume resolves as soon as it is taken, without waiting for an earlier command's fade.
    for (let count = answered; !reaches(count, taken); count = (count + 1) | 0) {
      const open = this.#open.get(count)!;
      if (open.command === Command.Resume) open.resolvers?.resolve(frames);
    }
    const published = this.#published;
    this.#publish();
    return this.#published !== published;
  }

  /**
   * Settles every open promise. This is for an audio thread that has hung, failed or dropped the
   * handle.
   */
  settle(outcome: number | WavepipeError): void {
    for (const open of this.#open.values()) {
      if (typeof outcome === 'number') open.resolvers?.resolve(outcome);
      else open.resolvers?.reject(outcome);
      open.resolvers = undefined;
    }
  }

  #publish(): void {
    const block = this.#block;
    const { reals } = block;
    while (
      this.#published !== this.#given &&
      ((this.#published - this.#answered) | 0) < COMMAND_SLOTS
    ) {
      const { command, headers, value } = this.#open.get(this.#published)!;
      reals[block.slot(this.#published, Slot.Command)] = command;
      reals[block.slot(this.#published, Slot.Headers)] = headers;
      reals[block.slot(this.#published, Slot.Value)] = value;
      this.#published = block.increment(Word.Commands);
    }
    block.store(Word.Written, this.#open.get(this.#published)?.headers ?? this.written);
  }
}
