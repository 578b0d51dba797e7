// The layout of the memory that a handle shares with its voice or tap on the audio thread. It has
// single fields, each with one writer, and two rings: one of headers and one of commands.

/**
 * 32-bit fields, read and written atomically. Counts wrap, so compare them with `===` or `reaches`.
 */
export enum Word {
  // Written by the handle.
  /** How many headers have been queued. */
  Written,
  /** How many commands have been given. */
  Commands,
  /** Incremented after any change to the gains or the playback rate. */
  Changes,
  /**
   * 1 while someone other than the stream's owner pauses or stops it, which limits the length of
   * its fade.
   */
  ShortFade,
  /** 1 once the handle wants frequent reports of its position and level. */
  Watched,

  // Written by the voice or tap.
  /**
   * 1 while the audio thread must be woken for new audio, because the voice is waiting for some.
   */
  WantsWakeUp,
  /** Incremented when the handle should read the report. */
  Notifications,
  /**
   * A sequence lock. It is odd while the report is being written, which is the fields below and the
   * report's reals.
   */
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
  /** 1 from a tap's first frame until it stops. */
  Recording,
  /** 1 once a tap has found its first second to be all zeros. */
  Silent,
}

/** 64-bit floats. An *index* counts every frame written, whether heard or dropped. */
export enum Real {
  // Written by the handle.
  /** The gains of the two sides. */
  Left,
  Right,
  PlaybackRate,
  /** Frames before this index do not wait for the prebuffer. */
  ReleaseIndex,
  /** The handle must be notified as soon as this index has been heard. */
  WakeIndex,
  /** The most frames that a tap may have recorded in all. */
  Credit,

  // Written by the voice, as part of the report.
  /** The position is `Heard` at the time `AtMs`, and then rises by `FramesPerMs` up to `Until`. */
  Heard,
  AtMs,
  FramesPerMs,
  Until,
  /** How many frames have been mixed. */
  Mixed,
  /** How many frames were dropped before the one being heard, and how many were skipped in all. */
  Dropped,
  Skipped,
  /** The recent peak, from 0 up. */
  Level,

  // Written by the tap, as part of the report.
  /** How many frames have been lost in all. */
  Lost,
  /**
   * How many frames have been recorded. That is a tap's position, so it shares the place of
   * `Heard`. Keep it last, since a member after it would be numbered from `Heard` on.
   */
  Recorded = Heard,
}

/**
 * The fields of a queued header. The handle writes them, and a voice only sets SEALED in the
 * length.
 */
export enum Entry {
  BufferId,
  Offset,
  Length,
  Flags,
  Loops,
  /**
   * How many bytes a tap has recorded into the header. It is stored after the audio and the stamp.
   */
  Recorded,
  /** The format of a header that is played. `Encoding` is an index into ENCODINGS. */
  Rate,
  Channels,
  Encoding,
  ChannelMask,
}

/** What a tap writes about a header, as 64-bit floats. */
export enum Stamp {
  /** When the header's first frame reached the microphone, on the monotonic clock. */
  AtMs,
  /** The total number of frames that were lost before the header. */
  LostFrames,
}

/** What a handle can tell its voice or tap. */
export enum Command {
  Pause,
  Resume,
  /** Drops all unheard audio of the headers queued before it. A tap hands those headers back. */
  Flush,
  /** Ends a loop after its current pass, if that loop was queued before the command. */
  BreakLoop,
  /** Skips `Value` frames. */
  Skip,
  /** Plays at the speed `Value`, with the pitch kept. */
  Speed,
  /** No more headers will come. */
  End,
  /** A `Flush` that also cancels an `End`. It does nothing once the voice's queue has moved on. */
  Reopen,
  /** A tap starts or stops recording at the time `Value`, on the monotonic clock. */
  Start,
  Stop,
}

/** The fields of a command in the ring, as 64-bit floats. */
export enum Slot {
  // Written by the handle.
  Command,
  /** How many headers were queued before the command, which gives its place among the writes. */
  Headers,
  Value,
  /** Written by the voice or tap: the position at which the command took effect. */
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
const ENTRY_WORDS = 10;
const STAMP_REALS = 2;

/**
 * Gives typed access to one handle's block. Headers and commands are addressed by their running
 * count.
 */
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
    this.reals[Real.Left] = this.reals[Real.Right] = this.reals[Real.PlaybackRate] = 1;
    this.reals[Real.WakeIndex] = this.reals[Real.Credit] = Infinity;
  }

  load(word: Word): number {
    return Atomics.load(this.#words, word);
  }

  store(word: Word, value: number): void {
    Atomics.store(this.#words, word, value);
  }

  /** Adds to a word and returns its new value. */
  increment(word: Word, by = 1): number {
    return (Atomics.add(this.#words, word, by) + by) | 0;
  }

  /**
   * The index in `reals` of a command's field. Returning the value itself could allocate a heap
   * number.
   */
  slot(count: number, field: Slot): number {
    return FIELD_REALS + (count & (COMMAND_SLOTS - 1)) * SLOT_REALS + field;
  }

  /** The index in `reals` of a field of a header's stamp. */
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
