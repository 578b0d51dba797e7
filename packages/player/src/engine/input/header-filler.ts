import { bytesPerFrame, copyBytes, type Format, type Workspace } from '@wavepipe/pcm';
import { type ControlBlock, Entry, Real, Stamp } from '../../shared/control-block.js';

/**
 * Fills one handle's queue of headers: the mirror of a voice's cursor, and the one counter of a
 * recording's frames. What has no room is counted as lost. No header has a loss inside it.
 */
export class HeaderFiller {
  readonly buffers = new Map<number, DataView>();
  /** The count of headers at which filling stops. */
  limit = 0;
  /** How many headers are finished with, which is also the count of the one being filled. */
  done = 0;
  recordedFrames = 0;
  lostFrames = 0;
  /** When the next frame that is put in reached the microphone. */
  nextMs = 0;

  readonly #block: ControlBlock;
  readonly #workspace: Workspace;
  readonly #rate: number;
  readonly #frameBytes: number;
  #offset = 0;

  constructor(block: ControlBlock, format: Format, workspace: Workspace) {
    this.#block = block;
    this.#workspace = workspace;
    this.#rate = format.rate;
    this.#frameBytes = bytesPerFrame(format);
  }

  /** Takes frames from the workspace's encoded scratch area. */
  put(frames: number): void {
    const block = this.#block;
    const { reals } = block;
    const frameBytes = this.#frameBytes;
    let taken = 0;
    while (taken < frames && this.done !== this.limit) {
      // A header's memory comes by mail, which is read before any pass that can see the header.
      const buffer = this.buffers.get(block.loadEntry(this.done, Entry.BufferId));
      const length = block.loadEntry(this.done, Entry.Length);
      const credit = reals[Real.Credit]! - this.recordedFrames;
      if (!buffer || credit < 1) break;
      const count = Math.min(frames - taken, (length - this.#offset) / frameBytes, credit) | 0;

      const from = this.#workspace.encodedScratch + taken * frameBytes;
      copyBytes(
        buffer,
        block.loadEntry(this.done, Entry.Offset) + this.#offset,
        this.#workspace.view,
        from,
        count * frameBytes,
      );
      reals[block.stamp(this.done, Stamp.AtMs)] =
        this.nextMs + ((taken - this.#offset / frameBytes) * 1000) / this.#rate;
      reals[block.stamp(this.done, Stamp.LostFrames)] = this.lostFrames;
      block.storeEntry(this.done, Entry.Recorded, (this.#offset += count * frameBytes));
      this.recordedFrames += count;
      taken += count;
      if (this.#offset === length) this.#leaveHeader();
    }
    this.nextMs += (frames * 1000) / this.#rate;
    if (taken < frames) this.lose(frames - taken);
  }

  lose(frames: number): void {
    this.lostFrames += frames;
    this.finishHeader();
  }

  /** Hands back the header that is part filled, if one is. */
  finishHeader(): void {
    if (this.#offset > 0) this.#leaveHeader();
  }

  /** Hands back all of the first `headers`, filled or not. */
  finishUpTo(headers: number): void {
    this.#offset = 0;
    this.done = headers;
  }

  #leaveHeader(): void {
    this.finishUpTo((this.done + 1) | 0);
  }
}
