import { type ControlBlock, Real, State, Word } from '../../shared/control-block.js';
import type { MixClock } from '../mix/mix-clock.js';
import type { CommandReader } from './command-reader.js';
import { isSameRatio, type Timeline } from './timeline.js';

/**
 * Writes a voice's report to the control block, and decides whether the handle must be notified.
 */
export class Reporter {
  // Set by the voice before `publish`.
  state = State.Waiting;
  done = 0;
  holdsFrames = false;
  /**
   * Whether the sound will continue past what is mixed, so that its position can be extrapolated.
   */
  isOpenEnded = false;
  underruns = 0;
  skippedFrames = 0;
  level = 0;

  readonly #block: ControlBlock;
  readonly #clock: MixClock;
  readonly #timeline: Timeline;
  readonly #commands: CommandReader;
  #shouldNotify = false;

  constructor(block: ControlBlock, clock: MixClock, timeline: Timeline, commands: CommandReader) {
    this.#block = block;
    this.#clock = clock;
    this.#timeline = timeline;
    this.#commands = commands;
  }

  /**
   * Writes the report. Call `timeline.locate` first. Returns true if the handle must be notified.
   */
  publish(reportsProgress: boolean): boolean {
    const block = this.#block;
    const { reals } = block;
    const clock = this.#clock;
    const timeline = this.#timeline;

    this.#commands.answer(clock.hasDevice);
    const isMoving = clock.isMoving && !timeline.isEmpty;
    const until = this.isOpenEnded && timeline.until === timeline.mixed ? Infinity : timeline.until;
    const framesPerMs = isMoving ? (timeline.ratio * clock.rate) / 1000 : 0;
    const index = timeline.heard + timeline.droppedBeforeHeard;
    this.#shouldNotify =
      (reportsProgress && (isMoving || this.level !== reals[Real.Level])) ||
      !isSameRatio(framesPerMs, reals[Real.FramesPerMs]!) ||
      until !== reals[Real.Until] ||
      (timeline.isEmpty && timeline.heard !== reals[Real.Heard]) ||
      index >= reals[Real.WakeIndex]!;

    if (isMoving && timeline.ratio > 0) {
      // Wake up when the next mark or the end of the sound is heard, so that it is reported
      // promptly.
      const ahead = Math.min(reals[Real.WakeIndex]! - index, until - timeline.heard);
      const frames = ahead / timeline.ratio + timeline.silentFor;
      if (ahead > 0 && frames < clock.rate) clock.wakeWithinFrames(frames | 0);
    }

    block.increment(Word.Sequence);
    this.#put(Word.Done, this.done);
    this.#put(Word.State, this.state);
    this.#put(Word.InFlight, this.holdsFrames || !timeline.isEmpty ? 1 : 0);
    this.#put(Word.Taken, this.#commands.taken);
    this.#put(Word.Answered, this.#commands.answered);
    this.#put(Word.Underruns, this.underruns);
    reals[Real.Heard] = timeline.heard;
    // The device counts whole frames. If each holds several of the voice's frames, extrapolation
    // starts one frame later, so that it is never early.
    const waitFrames = timeline.silentFor + (timeline.ratio > 1 ? 1 : 0);
    reals[Real.AtMs] = clock.nowMs + (isMoving ? (waitFrames * 1000) / clock.rate : 0);
    reals[Real.FramesPerMs] = framesPerMs;
    reals[Real.Until] = until;
    reals[Real.Mixed] = timeline.mixed;
    reals[Real.Dropped] = timeline.droppedBeforeHeard;
    reals[Real.Skipped] = this.skippedFrames;
    reals[Real.Level] = this.level;
    block.increment(Word.Sequence);

    if (this.#shouldNotify) block.increment(Word.Notifications);
    return this.#shouldNotify;
  }

  #put(word: Word, value: number): void {
    if (this.#block.load(word) === value) return;
    this.#block.store(word, value);
    this.#shouldNotify = true;
  }
}
