import { framesIn } from '@wavepipe/core';
import { type Address, Fader, type Workspace } from '@wavepipe/pcm';
import { type ControlBlock, Real, State, Word } from '../../shared/control-block.js';
import type { VoiceSettings } from '../../shared/messages.js';
import type { MixClock } from '../mix/mix-clock.js';
import { CommandReader } from './command-reader.js';
import { Reporter } from './reporter.js';
import { VoiceSource } from './voice-source.js';
import { StartGate } from './start-gate.js';
import { Timeline } from './timeline.js';

/**
 * How much audio a voice has for the next period. The values are bits, so the mixer can combine
 * them.
 */
export enum Supply {
  Nothing = 0,
  /** A whole period, or the end of the voice's audio. */
  Ready = 1,
  /** Less than a period, though more may be on the way. */
  Short = 2,
}

/**
 * - `new`: the voice has not sounded yet, or not since a flush.
 * - `armed`: it may start, at a frame that can lie some periods ahead.
 * - `silenced`: it has faded out for a pause or a skip, and will fade in where it left off.
 * - `dry`: it has run out of audio, but its last frames are still unheard.
 * - `starved`: those frames have been heard too, which counts as an underrun.
 */
type Phase = 'new' | 'armed' | 'sounding' | 'silenced' | 'dry' | 'starved' | 'finished';

/** What `render` returns unless the voice has finished in this period. */
export const NOT_FINISHED = -1;

/** The longest fade while `Word.ShortFade` is set. */
const SHORT_FADE_MS = 50;

/**
 * The audio thread's side of a playing handle. It obeys the handle's commands, and adds its audio
 * to the mix.
 */
export class Voice {
  readonly id: number;
  readonly settings: VoiceSettings;
  readonly source: VoiceSource;
  readonly gate: StartGate;
  readonly fader: Fader;
  phase: Phase = 'new';
  /**
   * Whether a later voice has joined the queue. If so, this one cannot be reopened once it has
   * finished.
   */
  isFollowed = false;

  readonly #clock: MixClock;
  readonly #block: ControlBlock;
  readonly #commands: CommandReader;
  readonly #timeline: Timeline;
  readonly #reporter: Reporter;
  #changes = -1;
  #speed = 1;

  constructor(
    id: number,
    settings: VoiceSettings,
    block: ControlBlock,
    workspace: Workspace,
    clock: MixClock,
  ) {
    this.id = id;
    this.settings = settings;
    this.source = new VoiceSource(settings, block, workspace, clock);
    this.gate = new StartGate(settings, this.source, clock);
    this.fader = new Fader(workspace);
    this.#clock = clock;
    this.#block = block;
    this.#timeline = new Timeline(this.source, clock);
    this.#commands = new CommandReader(block, this.source.cursor, this.#timeline);
    this.#reporter = new Reporter(block, clock, this.#timeline, this.#commands);
  }

  get isActive(): boolean {
    return this.phase === 'armed' || this.phase === 'sounding';
  }

  /** Whether the voice is playing and will get no more audio. */
  get isEnding(): boolean {
    return this.#commands.hasEnded && this.isActive;
  }

  get isPaused(): boolean {
    return this.#commands.isPaused;
  }

  get wantsToPlay(): boolean {
    return !this.source.isEmpty && !this.isPaused && !this.gate.isEarly();
  }

  /**
   * Whether the voice has ended and has no audio left. A stopped voice counts only once it is
   * silent, so that stopping a whole queue never starts the next voice.
   */
  get isExhausted(): boolean {
    return this.#commands.hasEnded && !this.#commands.flushIsUnheard && this.source.isEmpty;
  }

  get hasUnheardSound(): boolean {
    return !this.#timeline.isEmpty;
  }

  /** Whether all of the voice's unheard sound comes from before a flush. */
  get isBeingFlushed(): boolean {
    return this.#commands.isAllFlushed;
  }

  /** The length of the fade for a flush. It is 0 if the voice is not audible at this moment. */
  get flushFadeFrames(): number {
    return this.#timeline.silentFor > 0 ? 0 : this.#fadeFrames;
  }

  /** Reads and applies the handle's controls. Returns true if they include a new flush. */
  poll(): boolean {
    const commands = this.#commands;
    const { fade } = this.fader;
    const hasFlush = commands.read(this.phase !== 'finished' || !this.isFollowed);
    if (commands.wasReopened && this.phase === 'finished') this.phase = 'new';
    this.#timeline.locate();

    if (!commands.wantsSilence) {
      if (this.phase === 'sounding' && fade.target === 0) fade.moveTo(1, this.#fadeFrames);
      commands.settle();
      this.#applySettings();
    } else if (!this.#fadeOut()) {
      this.#fallSilent();
    }
    if (!this.isActive && this.isExhausted) this.phase = 'finished';
    this.#changeFormat();
    return hasFlush;
  }

  /**
   * Reads the first frames of a queued voice, so that the previous voice's resampler can look
   * ahead.
   */
  peek(): void {
    if (this.source.isBound && !this.#commands.wantsSilence) this.source.readPeriod();
  }

  /** Reads the audio for the next period, and arms the voice if it may start. */
  prepare(): Supply {
    const { hasEnded, wantsSilence } = this.#commands;
    if (!this.source.isBound || this.phase === 'finished') return Supply.Nothing;
    if (!this.isActive && (wantsSilence || this.gate.isEarly())) return Supply.Nothing;
    const isWhole = this.source.readPeriod();
    if (!this.isActive && !this.#tryToArm(isWhole)) return Supply.Nothing;
    return isWhole || hasEnded || wantsSilence || this.gate.isCountingDown
      ? Supply.Ready
      : Supply.Short;
  }

  /**
   * Adds the voice to the period at `to`. Returns the frame of the period at which it finished, or
   * NOT_FINISHED.
   */
  render(to: Address, scratch: Address, next: Voice | undefined): number {
    const { source, fader } = this;
    const clock = this.#clock;
    if (!this.isActive) return NOT_FINISHED;
    const offset = this.phase === 'armed' ? this.gate.takeOffset() : 0;
    const room = clock.periodFrames - offset;
    if (room <= 0) return NOT_FINISHED;
    this.phase = 'sounding';

    const { wantsSilence } = this.#commands;
    const wanted = wantsSilence ? fader.fade.straightFor(room) : room;
    let frames = this.#mix(to, scratch, offset, wanted, next);
    while (frames < wanted && this.#changeFormat()) {
      source.readPeriod();
      frames += this.#mix(to, scratch, offset + frames, wanted - frames, next);
    }

    if (wantsSilence) {
      if (fader.fade.value === 0 || frames < room) this.#fallSilent();
    } else if (this.#commands.hasEnded && source.isEmpty) {
      this.phase = 'finished';
      return offset + frames;
    } else if (frames < room) {
      this.phase = 'dry';
    }
    return NOT_FINISHED;
  }

  /** Rewinds the voice to the clock's `frame`, where a flush has truncated the mix. */
  rewind(): void {
    if (!this.hasUnheardSound) return;
    this.#timeline.truncate();
    this.#commands.rewind();
    if (this.#commands.wantsFlush) this.#fallSilent();
  }

  /**
   * Writes the report, and returns true if the handle must be notified. Waking the main thread
   * costs more than mixing, so mere progress causes a notification only at a slow tick, or at every
   * tick if the handle is watched.
   */
  publish(isTick: boolean, isSlowTick: boolean, isQueued: boolean): boolean {
    const reporter = this.#reporter;
    const commands = this.#commands;
    const timeline = this.#timeline;
    const { cursor } = this.source;
    timeline.locate();

    // Running dry is an underrun only once it is heard, since the stream may still be ended before
    // that.
    if (this.phase === 'dry' && timeline.isEmpty) this.#starve();
    const isSounding = this.phase === 'sounding';
    const isSilent = !isSounding && (timeline.isEmpty || !this.#clock.hasDevice);
    if (isTick || isSilent) {
      reporter.level = isSilent ? 0 : this.fader.peak;
      this.fader.peak = 0;
    }
    reporter.state = this.#state(isSilent, isQueued);
    // Done headers may wait for a slow tick, except those of a flush, which must come back with its
    // answer.
    const mayWait =
      !isSlowTick && !isSilent && !commands.flushIsUnheard && reporter.done !== cursor.done;
    if (!mayWait || !this.#isWellBuffered) reporter.done = cursor.done;
    reporter.holdsFrames = this.source.holdsFrames;
    reporter.isOpenEnded = isSounding && !commands.wantsSilence;

    const isFed = isSounding && !cursor.isEmpty;
    this.#block.store(Word.WantsWakeUp, isFed || isQueued || commands.isPaused ? 0 : 1);
    // Poll often while a flush's fade plays, so that the flush is answered promptly.
    if (commands.flushIsUnheard && !commands.wantsFlush) this.#clock.wakeWithin(2);
    return reporter.publish(isSlowTick || (isTick && this.#block.load(Word.Watched) === 1));
  }

  get #isWellBuffered(): boolean {
    const { wellBufferedMs } = this.settings;
    const { cursor, format } = this.source;
    return wellBufferedMs !== undefined && cursor.holds(framesIn(wellBufferedMs, format.rate));
  }

  /** Mixes up to `wanted` frames into the period at `to`, from `offset` on. Returns how many. */
  #mix(to: Address, scratch: Address, offset: number, wanted: number, next?: Voice): number {
    const { source } = this;
    const clock = this.#clock;
    const frames = source.render(scratch, wanted, next?.source);
    if (frames === 0) return 0;
    this.fader.mix(to + offset * clock.channels * 4, clock.channels, scratch, source.lanes, frames);
    this.#timeline.add(offset, frames);
    clock.extendSound(offset + frames);
    return frames;
  }

  #changeFormat(): boolean {
    if (!this.source.changeFormat()) return false;
    this.#timeline.noteRatioChange();
    return true;
  }

  get #fadeFrames(): number {
    const frames = this.#clock.framesIn(this.settings.fadeMs);
    return this.#block.load(Word.ShortFade)
      ? Math.min(frames, this.#clock.framesIn(SHORT_FADE_MS))
      : frames;
  }

  #state(isSilent: boolean, isQueued: boolean): State {
    if (this.phase === 'finished' && this.#timeline.isEmpty) return State.Ended;
    if (this.isPaused && isSilent) return State.Paused;
    if (isQueued) return State.Queued;
    if (!isSilent && this.#clock.hasDevice) return State.Playing;
    return this.phase === 'starved' ? State.Starved : State.Waiting;
  }

  /** Starts or shortens the fade to silence. Returns true while some of the fade is left. */
  #fadeOut(): boolean {
    const { fade } = this.fader;
    if (this.phase !== 'sounding' || !this.#clock.hasDevice) return false;
    const frames = this.#fadeFrames;
    if (fade.target !== 0 || fade.framesLeft > frames) fade.moveTo(0, frames);
    return fade.value > 0;
  }

  /**
   * Applies a new volume, playback rate or speed. It is not called during a fade-out, since a value
   * set after a pause or flush is meant for the audio that follows.
   */
  #applySettings(): void {
    const changes = this.#block.load(Word.Changes);
    if (changes === this.#changes && this.#speed === this.#commands.speed) return;
    this.#changes = changes;
    this.#speed = this.#commands.speed;
    const { reals } = this.#block;
    const { left, right } = this.fader;
    const rampFrames =
      this.phase === 'sounding' ? this.#clock.framesIn(this.settings.volumeRampMs) : 0;
    if (left.target !== reals[Real.Left]) left.moveTo(reals[Real.Left]!, rampFrames);
    if (right.target !== reals[Real.Right]) right.moveTo(reals[Real.Right]!, rampFrames);
    if (this.source.setRateAndSpeed(reals[Real.PlaybackRate]!, this.#speed))
      this.#timeline.noteRatioChange();
  }

  /** Makes the voice silent, and carries out any flush or skip that was waiting for that. */
  #fallSilent(): void {
    const commands = this.#commands;
    const { left, right, fade } = this.fader;
    if (this.phase === 'sounding') fade.moveTo(0, 0);
    if (this.isActive) this.phase = 'silenced';

    if (commands.wantsFlush) {
      commands.applyFlush();
      this.source.drop(0);
      // The audio after a flush is a new sound, and starts with no fade-in.
      if (this.phase !== 'finished') this.phase = 'new';
      fade.moveTo(1, 0);
      this.#clock.wakeWithin(1);
    }
    const skipFrames = commands.takeSkip();
    if (skipFrames > 0) this.#reporter.skippedFrames += this.source.drop(skipFrames);
    commands.settle();
    this.#applySettings();
    left.finish();
    right.finish();
  }

  #tryToArm(isWhole: boolean): boolean {
    const { source } = this;
    if (!source.holdsFrames && !isWhole) return false;
    const isMarked =
      source.usedFrames + source.droppedFrames < this.#block.reals[Real.ReleaseIndex]!;
    if (!this.gate.open(this.#commands.hasEnded || this.phase === 'silenced' || isMarked, isWhole))
      return false;
    if (this.phase === 'dry') this.#starve();
    this.fader.fade.moveTo(1, this.#fadeFrames);
    this.phase = 'armed';
    return true;
  }

  #starve(): void {
    this.phase = 'starved';
    this.#reporter.underruns++;
  }
}
