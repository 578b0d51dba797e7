import { type ControlBlock, Word } from '../../shared/control-block.js';

/** A voice's consistent view of what its handle has asked for. */
export class Controls {
  /** The count of headers that may be played: those before a cut, while one is wanted. */
  limit = 0;
  ended = false;
  pauseSerial = 0;
  cutSerial = 0;
  breakSerial = 0;
  skipFrames = 0;

  /** The last of each that the voice has acted on. */
  cutApplied = 0;
  breakApplied = 0;
  skipApplied = 0;

  readonly #block: ControlBlock;
  #changes = -1;
  #cutTo = 0;

  constructor(block: ControlBlock) {
    this.#block = block;
  }

  get paused(): boolean {
    return (this.pauseSerial & 1) === 1;
  }

  get wantsCut(): boolean {
    return this.cutSerial !== this.cutApplied;
  }

  get wantsSilence(): boolean {
    return this.paused || this.wantsCut || this.skipFrames !== this.skipApplied;
  }

  /** Looks at the block, and says whether more than the queue has changed. */
  read(): boolean {
    const block = this.#block;
    // The order matters. The end comes before the queue, so that an ended queue is whole. The queue
    // comes before the rest, so that no header is seen without a pause or cut that preceded it. The
    // pause comes before the cut, as a reset cuts first and then lifts the pause.
    this.ended ||= block.load(Word.Ended) === 1;
    const written = block.load(Word.Written);
    const changes = block.load(Word.Changes);
    const changed = changes !== this.#changes;
    if (changed) {
      this.#changes = changes;
      this.pauseSerial = block.load(Word.PauseSerial);
      this.cutSerial = block.load(Word.CutSerial);
      this.#cutTo = block.load(Word.CutTo);
      this.breakSerial = block.load(Word.BreakSerial);
      this.skipFrames = block.load(Word.SkipFrames);
    }
    this.limit = this.wantsCut ? this.#cutTo : written;
    return changed;
  }
}
