import { framesIn, type Position } from '@wavepipe/core';
import type { AudioStream } from '@wavepipe/transport';
import { after, type Block, type Cue, framesOf } from './block.js';

/** The player's answer to a pause may lie a little before the position that was shown. */
const KEEP_HEARD_MS = 250;

/** One stream of a sound. It keeps the blocks that are unheard, and so knows the place in the source. */
export class Leg {
  readonly stream: AudioStream;
  /** Whether a write waits for credit. */
  isFull = false;

  /** Each block, with the count of frames before it in the stream. */
  #sent: { readonly block: Block; readonly at: number }[] = [];
  #sentFrames = 0;
  /** Frames that a live stream has passed over, which its position does not count. */
  #skippedFrames = 0;

  constructor(stream: AudioStream) {
    this.stream = stream;
    stream.on('skip', ({ frames }) => void (this.#skippedFrames += frames));
  }

  /** The place that is being heard, unless nothing has been sent. */
  get cue(): Cue | undefined {
    const frames = this.stream.position.frames + this.#skippedFrames;
    const next = this.#sent.findIndex(({ at }) => at > frames);
    const entry = this.#sent.at(next < 0 ? -1 : Math.max(next - 1, 0));
    return entry && after(entry.block, frames - entry.at).cue;
  }

  write(block: Block, onRoom: () => void): void {
    const { stream } = this;
    const oldest =
      stream.position.frames + this.#skippedFrames - framesIn(KEEP_HEARD_MS, stream.format.rate);
    while ((this.#sent[1]?.at ?? Infinity) <= oldest) this.#sent.shift();
    this.#sent.push({ block, at: this.#sentFrames });
    this.#sentFrames += framesOf(block);
    if (block.bytes.length === 0) return;
    this.isFull = true;
    // A failure comes as the stream's error.
    stream.write(block.bytes, () => {
      this.isFull = false;
      onRoom();
    });
  }

  /** Gives up all that comes after `heard`, once the stream has been cut there. */
  takeUnheard(heard: Position): Block[] {
    const frames = (this.#sentFrames = heard.frames + this.#skippedFrames);
    return this.#sent
      .splice(0)
      .filter(({ block, at }) => at >= frames || at + framesOf(block) > frames)
      .map(({ block, at }) => after(block, frames - at));
  }
}
