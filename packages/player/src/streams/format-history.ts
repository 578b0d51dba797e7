import { FrameCounter, type Position } from '@wavepipe/core';
import type { Format } from '@wavepipe/pcm';

/** What is assumed of a sound until it gives its first format. */
const DEFAULT_FORMAT: Format = { rate: 48000, channels: 2, encoding: 's16le' };

/**
 * The formats of a stream's unheard audio, which turn its counts of frames into time. An *index*
 * counts every frame that was written, whether it was heard or dropped.
 */
export class FormatHistory {
  /** The format of the frame that is being heard. */
  playing = DEFAULT_FORMAT;

  /** The changes of format that have not been heard yet. */
  readonly #changes: { index: number; readonly format: Format }[] = [];
  readonly #heard = new FrameCounter();
  #heardIndex = 0;

  /** The index of the next change, or Infinity if there is none. */
  get nextIndex(): number {
    return this.#changes[0]?.index ?? Infinity;
  }

  /** Notes that the frames from `index` on have this format. */
  add(index: number, format: Format): void {
    if (this.#changes.at(-1)?.index === index) this.#changes.pop();
    if (index <= this.#heardIndex) this.playing = format;
    else this.#changes.push({ index, format });
  }

  /** Notes that the frames from `index` on were discarded before they were queued. */
  truncate(index: number): void {
    for (const change of this.#changes) change.index = Math.min(change.index, index);
  }

  /** Updates the history from a report of the frames heard, and of those dropped before them. */
  follow(frames: number, droppedFrames: number): void {
    this.#moveTo(this.#heardIndex + frames - this.#heard.position.frames, true);
    this.#moveTo(frames + droppedFrames, false);
  }

  /** The position of a frame that is heard a little after the last report. */
  positionAt(frames: number): Position {
    return this.#heard.plus(frames - this.#heard.position.frames, this.playing.rate);
  }

  /** The length of the audio between two indexes. */
  msBetween(from: number, to: number): number {
    let [ms, { rate }] = [0, this.playing];
    for (const { index, format } of this.#changes) {
      ms += (Math.max(index - from, 0) * 1000) / rate;
      [from, rate] = [Math.max(index, from), format.rate];
    }
    return ms + (Math.max(to - from, 0) * 1000) / rate;
  }

  #moveTo(index: number, wasHeard: boolean): void {
    for (;;) {
      const end = Math.min(index, this.nextIndex);
      if (wasHeard) this.#heard.add(end - this.#heardIndex, this.playing.rate);
      this.#heardIndex = end;
      if (this.nextIndex > index) return;
      this.playing = this.#changes.shift()!.format;
    }
  }
}
