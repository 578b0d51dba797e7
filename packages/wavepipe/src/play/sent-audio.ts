import { FrameCounter, type Position } from '@wavepipe/core';
import { sameFormat } from '@wavepipe/pcm';
import { after, type Block, type Cue, framesOf } from './block.js';

/**
 * The blocks that the player has been sent and has not played yet. They turn the player's count of
 * frames into a place in the source, and can be sent again after a flush.
 */
export class SentAudio {
  /** How many of the blocks start a new format. */
  formatChanges = 0;

  /** The last block is kept after it has been played, because its cue gives the position. */
  #blocks: Block[] = [];
  /** Counts the frames before the first block. */
  readonly #played = new FrameCounter();

  /** How much has been played, up to the last call of `advanceTo`. */
  get played(): Position {
    return this.#played.position;
  }

  get isEmpty(): boolean {
    return this.#blocks.length === 0;
  }

  add(block: Block): void {
    const last = this.#blocks.at(-1);
    if (last && !sameFormat(last.format, block.format)) this.formatChanges++;
    this.#blocks.push(block);
  }

  /** The place in the source once `frames` have been played. It is undefined if nothing was sent. */
  cueAt(frames: number): Cue | undefined {
    let ahead = frames - this.played.frames;
    const last = this.#blocks.at(-1);
    for (const block of this.#blocks) {
      if (ahead < framesOf(block) || block === last) return after(block, ahead).cue;
      ahead -= framesOf(block);
    }
    return undefined;
  }

  /** Drops the audio that is over once `frames` have been played. */
  advanceTo(frames: number): void {
    const blocks = this.#blocks;
    let count = 0;
    for (let block; (block = blocks[count]); count++) {
      const passed = Math.min(Math.max(frames - this.played.frames, 0), framesOf(block));
      this.#played.add(passed, block.format.rate);
      const next = blocks[count + 1];
      if (!next || passed < framesOf(block)) {
        if (passed > 0) blocks[count] = after(block, passed);
        break;
      }
      if (!sameFormat(block.format, next.format)) this.formatChanges--;
    }
    blocks.splice(0, count);
  }

  /** Removes and returns the blocks that have not been played. Call after a flush. */
  takeUnplayed(): Block[] {
    this.formatChanges = 0;
    return this.#blocks.splice(0).filter(framesOf);
  }
}
