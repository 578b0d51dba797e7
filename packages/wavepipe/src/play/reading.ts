import { framesIn } from '@wavepipe/core';
import { after, type Block, type Cue } from './block.js';
import type { Programme } from './programme.js';

/** A way through a programme from one place, which is asked for blocks without being waited for. */
export class Reading {
  /** Set if it could not get to its place. */
  failure: { readonly error: unknown } | undefined;

  readonly #control = new AbortController();
  readonly #blocks: AsyncGenerator<Block>;
  readonly #isAlone: boolean;
  readonly #onChange: () => void;
  #state: 'idle' | 'waiting' | 'ended' = 'idle';
  #backlog: Block[] = [];
  #skipTo: Cue | undefined;

  constructor(programme: Programme, from: Cue, isSeek: boolean, onChange: () => void) {
    this.#blocks = programme.read(from, this.#control.signal, isSeek);
    this.#isAlone = programme.items.length === 1;
    this.#onChange = onChange;
  }

  get isDone(): boolean {
    return this.#state === 'ended' && this.#backlog.length === 0;
  }

  /** The next block, if it is at hand. If not, `onChange` is called when there is news. */
  peek(): Block | undefined {
    if (this.#skipTo) this.#dropUpTo(this.#skipTo);
    if (this.#backlog.length === 0 && this.#state === 'idle') void this.#fetch();
    return this.#backlog[0];
  }

  /** Takes the block that `peek` gave. */
  advance(): void {
    this.#backlog.shift();
  }

  /** Puts back blocks that were taken and not heard. */
  unread(blocks: readonly Block[]): void {
    this.#backlog = [...blocks, ...this.#backlog];
  }

  /** Drops all before a place in the present source, as it comes. */
  skipTo(cue: Cue): void {
    this.#skipTo = cue;
  }

  close(): void {
    this.#state = 'ended';
    this.#backlog = [];
    this.#control.abort();
    // Not awaited, as a source that has stalled may never answer.
    this.#blocks.return(undefined).catch(() => {});
  }

  #dropUpTo(target: Cue): void {
    for (let block; (block = this.#backlog[0]); this.#backlog.shift()) {
      const { cue, format } = block;
      const rest = after(block, framesIn(target.ms, format.rate) - framesIn(cue.ms, format.rate));
      if (rest.cue.pass !== target.pass || cue.item !== target.item) {
        this.#skipTo = undefined;
        if (this.#isAlone) this.close();
        return;
      }
      if (rest.bytes.length === 0) continue;
      this.#backlog[0] = rest;
      this.#skipTo = undefined;
      return;
    }
  }

  async #fetch(): Promise<void> {
    this.#state = 'waiting';
    try {
      const next = await this.#blocks.next();
      if (this.#control.signal.aborted) return;
      this.#state = next.done ? 'ended' : 'idle';
      if (!next.done) this.#backlog.push(next.value);
    } catch (error) {
      this.#state = 'ended';
      this.failure = { error };
    }
    this.#onChange();
  }
}
