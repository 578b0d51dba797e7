import { framesIn } from '@wavepipe/core';
import { after, type Block, type Cue, framesOf } from './block.js';
import type { TrackList } from './track-list.js';

/** Reads a track list from one place on. It never makes its caller wait, and decodes only when asked. */
export class BlockReader {
  /** Whether any of a source has been read. */
  hasStarted = false;
  /** Set if a seek could not reach its place. */
  failure: { readonly error: unknown } | undefined;

  readonly #control = new AbortController();
  readonly #blocks: AsyncGenerator<Block>;
  readonly #hasOneTrack: boolean;
  readonly #onChange: () => void;
  #state: 'idle' | 'waiting' | 'ended' = 'idle';
  #backlog: Block[] = [];
  #skipTo: Cue | undefined;

  constructor(list: TrackList, from: Cue, isSeek: boolean, onChange: () => void) {
    this.#blocks = list.read(from, this.#control.signal, isSeek);
    this.#hasOneTrack = list.tracks.length === 1;
    this.#onChange = onChange;
  }

  get isDone(): boolean {
    return this.#state === 'ended' && this.#backlog.length === 0;
  }

  /**
   * Gives the next block if it has been decoded. If not, `onChange` is called when that changes.
   */
  peek(): Block | undefined {
    if (this.#skipTo) this.#dropUpTo(this.#skipTo);
    if (this.#backlog.length === 0 && this.#state === 'idle') void this.#fetch();
    return this.#backlog[0];
  }

  /** Takes frames from the start of the block that `peek` gave. */
  advance(frames: number): void {
    const block = this.#backlog[0]!;
    if (frames < framesOf(block)) this.#backlog[0] = after(block, frames);
    else this.#backlog.shift();
  }

  /** Puts back blocks that were taken and not heard. */
  unread(blocks: readonly Block[]): void {
    this.#backlog = [...blocks, ...this.#backlog];
  }

  /** Drops the audio before a place in the present source, as that audio arrives. */
  skipTo(cue: Cue): void {
    this.#skipTo = cue;
  }

  close(): void {
    this.#state = 'ended';
    this.#backlog = [];
    this.#control.abort();
    // This is not awaited, since a source that has stalled may never answer.
    this.#blocks.return(undefined).catch(() => {});
  }

  #dropUpTo(target: Cue): void {
    for (let block; (block = this.#backlog[0]); this.#backlog.shift()) {
      const { cue, format } = block;
      const rest = after(block, framesIn(target.ms, format.rate) - framesIn(cue.ms, format.rate));
      if (rest.cue.pass !== target.pass || cue.track !== target.track) {
        this.#skipTo = undefined;
        // A skip past the end of the only source ends the sound, even in a loop.
        if (this.#hasOneTrack) this.close();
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
    this.hasStarted = true;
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
