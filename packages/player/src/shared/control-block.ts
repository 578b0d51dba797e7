// The layout of the memory that a handle shares with its voice on the audio thread. Each field has
// one writer. Controls are state, not messages, so no flood of them can queue up work.

/** 32-bit fields, read and written atomically. Counts wrap, so compare them only for equality. */
export enum Word {
  // Written by the handle.
  /** How many headers have been queued. */
  Written,
  /** Raised after any change to the fields below, or to the handle's reals. */
  Changes,
  /** 1 once no more headers will come. */
  Ended,
  /** Raised by each pause and each resume: odd means paused. */
  PauseSerial,
  /** Raised to drop all that is unheard of the first `CutTo` headers. */
  CutSerial,
  CutTo,
  /** Raised to end the present loop. */
  BreakSerial,
  /** All the frames that a live stream has asked to skip. */
  SkipFrames,
  /** 1 once the handle wants frequent news of its position and level. */
  Watched,

  // Written by the voice.
  /** 1 while the voice would be glad to be woken for a new header. */
  Hungry,
  /** Raised when the handle should look at the report. */
  News,
  /** Odd while the report, which is all the voice's fields from here on, is being written. */
  Sequence,
  /** How many headers have been handed back. */
  Done,
  State,
  /** 1 while frames from headers that are done have yet to be heard. */
  InFlight,
  /** The last PauseSerial and CutSerial whose effect has been heard. */
  PauseHeard,
  CutHeard,
  Underruns,
}

/** 64-bit floats. An *index* counts every frame written, whether heard or dropped. */
export enum Real {
  // Written by the handle.
  Left,
  Right,
  Speed,
  /** Frames before this index are not held back for the prebuffer. */
  ReleaseIndex,
  /** The handle wants news as soon as this index has been heard. */
  WakeIndex,

  // Written by the voice, as part of the report.
  /** `Heard` frames are heard at `AtMs`; from then on it rises by `FramesPerMs` up to `Until`. */
  Heard,
  AtMs,
  FramesPerMs,
  Until,
  /** How many frames have been mixed. */
  Mixed,
  /** How many frames before the one being heard were dropped, and how many were skipped in all. */
  Dropped,
  Skipped,
  /** Where the sound ended at the last cut. */
  CutFrames,
  /** The recent peak, from 0 up. */
  Level,
}

/** A queued header. The handle writes it; the voice only sets SEALED in its length. */
export enum Entry {
  BufferId,
  Offset,
  Length,
  Flags,
  Loops,
}

/** Once the voice has set this bit, the handle can no longer lengthen the header. */
export const SEALED = 2 ** 29;

/** The values of Word.State. */
export const STATES = ['waiting', 'queued', 'playing', 'paused', 'starved', 'ended'] as const;
export enum State {
  Waiting,
  Queued,
  Playing,
  Paused,
  Starved,
  Ended,
}

const REALS_BYTES = 128;
const FIELD_WORDS = 32;
const ENTRY_WORDS = 5;

export class ControlBlock {
  readonly reals: Float64Array;
  readonly #words: Int32Array;
  readonly #mask: number;

  /** `capacity`, the most headers that can be queued, is a power of two. */
  static byteLength(capacity: number): number {
    return REALS_BYTES + (FIELD_WORDS + capacity * ENTRY_WORDS) * 4;
  }

  constructor(buffer: SharedArrayBuffer, capacity: number) {
    this.reals = new Float64Array(buffer, 0, REALS_BYTES / 8);
    this.#words = new Int32Array(buffer, REALS_BYTES, FIELD_WORDS + capacity * ENTRY_WORDS);
    this.#mask = capacity - 1;
  }

  /** Readies the block for a new handle, before the audio thread is told of it. */
  clear(): void {
    this.#words.fill(0, 0, FIELD_WORDS);
    this.reals.fill(0);
    this.reals[Real.Left] = this.reals[Real.Right] = this.reals[Real.Speed] = 1;
    this.reals[Real.WakeIndex] = Infinity;
  }

  load(word: Word): number {
    return Atomics.load(this.#words, word);
  }

  store(word: Word, value: number): void {
    Atomics.store(this.#words, word, value);
  }

  /** Adds to a word and returns its new value. */
  raise(word: Word, by = 1): number {
    return (Atomics.add(this.#words, word, by) + by) | 0;
  }

  loadEntry(count: number, field: Entry): number {
    return Atomics.load(this.#words, this.#entryWord(count, field));
  }

  storeEntry(count: number, field: Entry, value: number): void {
    this.#words[this.#entryWord(count, field)] = value;
  }

  /** Changes an entry's length, unless the other side changed it first. */
  swapLength(count: number, expected: number, length: number): boolean {
    const word = this.#entryWord(count, Entry.Length);
    return Atomics.compareExchange(this.#words, word, expected, length) === expected;
  }

  #entryWord(count: number, field: Entry): number {
    return FIELD_WORDS + (count & this.#mask) * ENTRY_WORDS + field;
  }
}
