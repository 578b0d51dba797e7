import { type ControlBlock, Real, State, Word } from '../../shared/control-block.js';
import type { MixClock } from '../mix/mix-clock.js';
import type { Commands } from './commands.js';
import { isSamePace, type Timeline } from './timeline.js';

/** Tells a handle what its voice has done, and decides when that is worth waking it for. */
export class Reporter {
  // Set by the voice before `publish`.
  state = State.Waiting;
  done = 0;
  holdsFrames = false;
  /** Whether the sound will go on past what is mixed, for as long as there is audio. */
  isOpenEnded = false;
  underruns = 0;
  skippedFrames = 0;
  level = 0;

  readonly #block: ControlBlock;
  readonly #clock: MixClock;
  readonly #timeline: Timeline;
  readonly #commands: Commands;
  #hasNews = false;

  constructor(block: ControlBlock, clock: MixClock, timeline: Timeline, commands: Commands) {
    this.#block = block;
    this.#clock = clock;
    this.#timeline = timeline;
    this.#commands = commands;
  }

  /** Writes the report, after `timeline.locate`. Says whether the handle should be woken. */
  publish(isProgressNews: boolean): boolean {
    const block = this.#block;
    const { reals } = block;
    const clock = this.#clock;
    const timeline = this.#timeline;

    this.#commands.answer(clock.hasDevice);
    const isMoving = clock.isMoving && !timeline.isEmpty;
    const until = this.isOpenEnded && timeline.until === timeline.mixed ? Infinity : timeline.until;
    const framesPerMs = isMoving ? (timeline.pace * clock.rate) / 1000 : 0;
    const index = timeline.heard + timeline.droppedBeforeHeard;
    this.#hasNews =
      (isProgressNews && (isMoving || this.level !== reals[Real.Level])) ||
      !isSamePace(framesPerMs, reals[Real.FramesPerMs]!) ||
      until !== reals[Real.Until] ||
      (timeline.isEmpty && timeline.heard !== reals[Real.Heard]) ||
      index >= reals[Real.WakeIndex]!;

    if (isMoving && timeline.pace > 0) {
      // A mark, or the end of the sound, is announced as it is heard.
      const ahead = Math.min(reals[Real.WakeIndex]! - index, until - timeline.heard);
      const frames = ahead / timeline.pace + timeline.silentFor;
      if (ahead > 0 && frames < clock.rate) clock.wakeWithinFrames(frames | 0);
    }

    block.raise(Word.Sequence);
    this.#put(Word.Done, this.done);
    this.#put(Word.State, this.state);
    this.#put(Word.InFlight, this.holdsFrames || !timeline.isEmpty ? 1 : 0);
    this.#put(Word.Taken, this.#commands.taken);
    this.#put(Word.Answered, this.#commands.answered);
    this.#put(Word.Underruns, this.underruns);
    reals[Real.Heard] = timeline.heard;
    // The card counts whole frames. Where one holds several of ours, a guess must not run into it.
    const waitFrames = timeline.silentFor + (timeline.pace > 1 ? 1 : 0);
    reals[Real.AtMs] = clock.nowMs + (isMoving ? (waitFrames * 1000) / clock.rate : 0);
    reals[Real.FramesPerMs] = framesPerMs;
    reals[Real.Until] = until;
    reals[Real.Mixed] = timeline.mixed;
    reals[Real.Dropped] = timeline.droppedBeforeHeard;
    reals[Real.Skipped] = this.skippedFrames;
    reals[Real.Level] = this.level;
    block.raise(Word.Sequence);

    if (this.#hasNews) block.raise(Word.News);
    return this.#hasNews;
  }

  #put(word: Word, value: number): void {
    if (this.#block.load(word) === value) return;
    this.#block.store(word, value);
    this.#hasNews = true;
  }
}
