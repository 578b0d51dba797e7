import { bytesPerFrame, copyBytes, type Format, type Workspace } from '@wavepipe/pcm';
import { type ControlBlock, Entry, Real, Stamp } from '../../shared/control-block.js';

/**
 * Fills one recording handle's queue of headers, and owns the count of its frames. Frames that find
 * no room are counted as lost. A loss ends the current header, so each header's audio is
 * continuous.
 */
export class HeaderFiller {
  readonly buffers = new Map<number, DataView>();
  /** Filling stops when `done` reaches this count. */
  limit = 0;
  /** How many headers are done, which is also the number of the one being filled. */
  done = 0;
  recordedFrames = 0;
  lostFrames = 0;
  /** When the next frame given to `put` reached the microphone. */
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

  /** Copies frames from the workspace's `encodedScratch` into the queued headers. */
  put(frames: number): void {
    const block = this.#block;
    const { reals } = block;
    const frameBytes = this.#frameBytes;
    let taken = 0;
    while (taken < frames && this.done !== this.limit) {
      // A header's buffer arrives in a message, which may not have been handled yet.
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

  /** Marks the current header as done, if it holds any frames. */
  finishHeader(): void {
    if (this.#offset > 0) this.#leaveHeader();
  }

  /** Marks every header up to the count `headers` as done, filled or not. */
  finishUpTo(headers: number): void {
    this.#offset = 0;
    this.done = headers;
  }

  #leaveHeader(): void {
    this.finishUpTo((this.done + 1) | 0);
  }
}
