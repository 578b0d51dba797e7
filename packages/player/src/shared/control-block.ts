// The layout of the memory that a handle shares with its voice or tap on the audio thread. Each field has
// one writer. Two rings follow the fields: the headers, and the commands that go between them.

/** 32-bit fields, read and written atomically. Counts wrap, so compare them only for equality. */
export enum Word {
  // Written by the handle.
  /** How many headers have been queued. */
  Written,
  /** How many commands have been given. */
  Commands,
  /** Raised after any change to the gains or the speed. */
  Changes,
  /** 1 while the stream is being silenced from outside, which its own long fade must not hold up. */
  Hurried,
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
  /** How many commands have been read, and how many have their answer. */
  Taken,
  Answered,
  Underruns,
  /** 1 once a tap has found its first second to be all zeros. */
  Silent,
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
  /** The most frames that a tap may have recorded in all. */
  Credit,

  // Written by the voice, as part of the report.
  /** `Heard` frames are heard at `AtMs`; from then on it rises by `FramesPerMs` up to `Until`. */
  Heard,
  AtMs,
  FramesPerMs,
  Until,
  /** How many frames have been mixed. */
  Mixed,
  /**
   * How many frames before the one being heard were dropped, and how many were skipped in all, or
   * lost by a tap. A tap's `Heard` is the frames that it has recorded.
   */
  Dropped,
  Skipped,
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
  /** Written by a tap, after the audio and its stamp: the bytes that it has put in. */
  Recorded,
}

/** What a tap writes about a header, as 64-bit floats. */
export enum Stamp {
  /** When its first frame reached the microphone, on the monotonic clock. */
  AtMs,
  /** How many frames were lost before it, in all. */
  LostFrames,
}

/** What a handle can tell its voice. A tap takes the first three, and their `Value` is a time. */
export enum Command {
  Pause,
  Resume,
  /** Drops all that is unheard of the headers before it. */
  Cut,
  /** Ends the loop that the headers before it are in. */
  BreakLoop,
  /** Passes over `Value` frames. */
  Skip,
  /** Plays at a tempo of `Value`. */
  Tempo,
  /** No more headers will come. */
  End,
}

/** A command in the ring, as 64-bit floats. */
export enum Slot {
  // Written by the handle.
  Command,
  /** How many headers were queued before it, which is its place among the writes. */
  Headers,
  Value,
  /** Written by the voice: the position at which the command took effect. */
  Answer,
}

/** The most commands that can await their answers. A handle keeps any more until there is room. */
export const COMMAND_SLOTS = 64;

/** Whether a count that wraps has got as far as another. */
export const reaches = (count: number, wanted: number): boolean => ((count - wanted) | 0) >= 0;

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

const FIELD_REALS = 16;
const SLOT_REALS = 4;
const FIRST_STAMP = FIELD_REALS + COMMAND_SLOTS * SLOT_REALS;
const FIELD_WORDS = 32;
const ENTRY_WORDS = 6;
const STAMP_REALS = 2;

export class ControlBlock {
  readonly reals: Float64Array;
  readonly #words: Int32Array;
  readonly #mask: number;

  /** `capacity`, the most headers that can be queued, is a power of two. */
  static byteLength(capacity: number): number {
    return (FIRST_STAMP + capacity * STAMP_REALS) * 8 + (FIELD_WORDS + capacity * ENTRY_WORDS) * 4;
  }

  constructor(buffer: SharedArrayBuffer, capacity: number) {
    this.reals = new Float64Array(buffer, 0, FIRST_STAMP + capacity * STAMP_REALS);
    this.#words = new Int32Array(
      buffer,
      this.reals.byteLength,
      FIELD_WORDS + capacity * ENTRY_WORDS,
    );
    this.#mask = capacity - 1;
  }

  /** Readies the block for a new handle, before the audio thread is told of it. */
  clear(): void {
    this.#words.fill(0, 0, FIELD_WORDS);
    this.reals.fill(0, 0, FIELD_REALS);
    this.reals[Real.Left] = this.reals[Real.Right] = this.reals[Real.Speed] = 1;
    this.reals[Real.WakeIndex] = this.reals[Real.Credit] = Infinity;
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

  /** Where in `reals` a command's field is. A fraction that was passed or returned would be boxed. */
  slot(count: number, field: Slot): number {
    return FIELD_REALS + (count & (COMMAND_SLOTS - 1)) * SLOT_REALS + field;
  }

  /** Where in `reals` a header's stamp is. */
  stamp(count: number, field: Stamp): number {
    return FIRST_STAMP + (count & this.#mask) * STAMP_REALS + field;
  }

  loadEntry(count: number, field: Entry): number {
    return Atomics.load(this.#words, this.#entryWord(count, field));
  }

  storeEntry(count: number, field: Entry, value: number): void {
    Atomics.store(this.#words, this.#entryWord(count, field), value);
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
