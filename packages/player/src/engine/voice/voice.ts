import { framesIn } from '@wavepipe/core';
import { type Address, Fader, type Workspace } from '@wavepipe/pcm';
import { type ControlBlock, Real, State, Word } from '../../shared/control-block.js';
import type { VoiceSettings } from '../../shared/mail.js';
import type { MixClock } from '../mix/mix-clock.js';
import { Commands } from './commands.js';
import { Reporter } from './reporter.js';
import { Source } from './source.js';
import { StartGate } from './start-gate.js';
import { Timeline } from './timeline.js';

/** What a voice has for the next period. The values are bits, so that a mix can have both. */
export enum Supply {
  Nothing = 0,
  /** A whole period, or the last of its sound. */
  Ready = 1,
  /** Less than a period, though more may be on the way. */
  Short = 2,
}

/**
 * - `new`: it has not sounded yet, or not since a cut.
 * - `armed`: cleared to start, at a frame that may lie some periods ahead.
 * - `silenced`: it was faded out, and will fade in where it left off.
 * - `dry`: it ran out of audio. Once the last of that is heard it is `starved`, which is an underrun.
 */
type Phase = 'new' | 'armed' | 'sounding' | 'silenced' | 'dry' | 'starved' | 'finished';

/** What `render` answers unless the voice has finished in this period. */
export const GOES_ON = -1;

/** The longest fade of a voice that somebody else is waiting to have silent. */
const HURRIED_FADE_MS = 50;

/** One handle, as the audio thread sees it: its phase and its fade. */
export class Voice {
  readonly id: number;
  readonly settings: VoiceSettings;
  readonly source: Source;
  readonly gate: StartGate;
  readonly fader: Fader;
  phase: Phase = 'new';

  readonly #clock: MixClock;
  readonly #block: ControlBlock;
  readonly #commands: Commands;
  readonly #timeline: Timeline;
  readonly #reporter: Reporter;
  readonly #plentyFrames: number;
  #changes = -1;
  #tempo = 1;

  constructor(
    id: number,
    settings: VoiceSettings,
    block: ControlBlock,
    workspace: Workspace,
    clock: MixClock,
  ) {
    this.id = id;
    this.settings = settings;
    this.source = new Source(settings, block, workspace, clock);
    this.gate = new StartGate(settings, this.source, clock);
    this.fader = new Fader(workspace);
    this.#clock = clock;
    this.#block = block;
    this.#timeline = new Timeline(this.source, clock);
    this.#commands = new Commands(block, this.source.cursor, this.#timeline);
    this.#reporter = new Reporter(block, clock, this.#timeline, this.#commands);
    this.#plentyFrames = framesIn(settings.plentyMs ?? 0, settings.format.rate);
  }

  get isActive(): boolean {
    return this.phase === 'armed' || this.phase === 'sounding';
  }

  /** Whether it is playing the last of its audio. */
  get isEnding(): boolean {
    return this.#commands.hasEnded && this.isActive;
  }

  get isPaused(): boolean {
    return this.#commands.isPaused;
  }

  get wantsToPlay(): boolean {
    return !this.source.isEmpty && !this.isPaused && !this.gate.isEarly();
  }

  /** A stopped voice is not spent until it is silent, so that stopping a whole queue is clean. */
  get isSpent(): boolean {
    return this.#commands.hasEnded && !this.#commands.cutIsUnheard && this.source.isEmpty;
  }

  get hasUnheardSound(): boolean {
    return !this.#timeline.isEmpty;
  }

  /** Whether its handle wants none of its unheard sound. */
  get isBeingCut(): boolean {
    return this.#commands.disownsUnheard;
  }

  /** The fade that would end its unheard sound from the frame being heard. */
  get cutFadeFrames(): number {
    return this.#timeline.silentFor > 0 ? 0 : this.#fadeFrames;
  }

  /** Takes in what the handle has asked for. Says whether that includes a new cut. */
  poll(): boolean {
    const commands = this.#commands;
    const { fade } = this.fader;
    const hasCut = commands.read();
    this.#timeline.locate();

    if (!commands.wantsSilence) {
      if (this.phase === 'sounding' && fade.target === 0) fade.moveTo(1, this.#fadeFrames);
      commands.settle();
      this.#applyLevels();
    } else if (!this.#fadeOut()) {
      this.#fallSilent();
    }
    if (!this.isActive && this.isSpent) this.phase = 'finished';
    return hasCut;
  }

  /** Reads its first frames while it is still queued, for the voice ahead to look into. */
  peek(): void {
    if (this.source.isBound && !this.#commands.wantsSilence) this.source.gather();
  }

  /** Gathers the next period from the headers, and arms the voice if it may start. */
  survey(): Supply {
    const { hasEnded, wantsSilence } = this.#commands;
    if (!this.source.isBound || this.phase === 'finished') return Supply.Nothing;
    if (!this.isActive && (wantsSilence || this.gate.isEarly())) return Supply.Nothing;
    const isWhole = this.source.gather();
    if (!this.isActive && !this.#tryToArm(isWhole)) return Supply.Nothing;
    return isWhole || hasEnded || wantsSilence || this.gate.isCountingDown
      ? Supply.Ready
      : Supply.Short;
  }

  /** Adds its share to the period at `to`, by way of `scratch`. Gives the frame at which it finished. */
  render(to: Address, scratch: Address, next: Voice | undefined): number {
    const { source, fader } = this;
    const clock = this.#clock;
    if (!this.isActive) return GOES_ON;
    const offset = this.phase === 'armed' ? this.gate.takeOffset() : 0;
    const room = clock.periodFrames - offset;
    if (room <= 0) return GOES_ON;
    this.phase = 'sounding';

    const { wantsSilence } = this.#commands;
    const frames = source.render(
      scratch,
      wantsSilence ? fader.fade.straightFor(room) : room,
      next?.source,
    );
    if (frames > 0) {
      fader.mix(to + offset * clock.channels * 4, clock.channels, scratch, source.lanes, frames);
      this.#timeline.add(offset, frames);
      clock.soundEnd = Math.max(clock.soundEnd, clock.frame + offset + frames);
    }

    if (wantsSilence) {
      if (fader.fade.value === 0 || frames < room) this.#fallSilent();
    } else if (this.#commands.hasEnded && source.isEmpty) {
      this.phase = 'finished';
      return offset + frames;
    } else if (frames < room) {
      this.phase = 'dry';
    }
    return GOES_ON;
  }

  /** Follows the mix back to the clock's `frame`, where a cut has ended it. */
  rewind(): void {
    if (!this.hasUnheardSound) return;
    this.#timeline.truncate();
    this.#commands.rewind();
    if (this.#commands.wantsCut) this.#fallSilent();
  }

  /**
   * Says whether the handle has news. Mere progress is news at each tick if the handle is watched,
   * and otherwise only at each beat, since waking the main thread costs more than mixing.
   */
  publish(isTick: boolean, isBeat: boolean, isQueued: boolean): boolean {
    const reporter = this.#reporter;
    const commands = this.#commands;
    const timeline = this.#timeline;
    const { cursor } = this.source;
    timeline.locate();

    // The end of the stream may still come while its last frames are in the device.
    if (this.phase === 'dry' && timeline.isEmpty) this.#starve();
    const isSounding = this.phase === 'sounding';
    const isSilent = !isSounding && (timeline.isEmpty || !this.#clock.hasDevice);
    if (isTick || isSilent) {
      reporter.level = isSilent ? 0 : this.fader.peak;
      this.fader.peak = 0;
    }
    reporter.state = this.#state(isSilent, isQueued);
    // Headers that a command has freed are handed back with its answer.
    const mayWait = !isBeat && !isSilent && !commands.cutIsUnheard && reporter.done !== cursor.done;
    if (!mayWait || this.#plentyFrames === 0 || !cursor.holds(this.#plentyFrames))
      reporter.done = cursor.done;
    reporter.holdsFrames = this.source.holdsFrames;
    reporter.isOpenEnded = isSounding && !commands.wantsSilence;

    const isFed = isSounding && !cursor.isEmpty;
    this.#block.store(Word.Hungry, isFed || isQueued || commands.isPaused ? 0 : 1);
    if (commands.cutIsUnheard && !commands.wantsCut) this.#clock.wakeWithin(2);
    return reporter.publish(isBeat || (isTick && this.#block.load(Word.Watched) === 1));
  }

  get #fadeFrames(): number {
    const frames = this.#clock.framesIn(this.settings.fadeMs);
    return this.#block.load(Word.Hurried)
      ? Math.min(frames, this.#clock.framesIn(HURRIED_FADE_MS))
      : frames;
  }

  #state(isSilent: boolean, isQueued: boolean): State {
    if (this.phase === 'finished' && this.#timeline.isEmpty) return State.Ended;
    if (this.isPaused && isSilent) return State.Paused;
    if (isQueued) return State.Queued;
    if (!isSilent && this.#clock.hasDevice) return State.Playing;
    return this.phase === 'starved' ? State.Starved : State.Waiting;
  }

  /** Starts or hurries the fade to silence, and says whether any of it is left. */
  #fadeOut(): boolean {
    const { fade } = this.fader;
    if (this.phase !== 'sounding' || !this.#clock.hasDevice) return false;
    const frames = this.#fadeFrames;
    if (fade.target !== 0 || fade.framesLeft > frames) fade.moveTo(0, frames);
    return fade.value > 0;
  }

  /** Never called during a fade-out: what is set after a call for silence is for the next sound. */
  #applyLevels(): void {
    const changes = this.#block.load(Word.Changes);
    if (changes === this.#changes && this.#tempo === this.#commands.tempo) return;
    this.#changes = changes;
    this.#tempo = this.#commands.tempo;
    const { reals } = this.#block;
    const { left, right } = this.fader;
    const rampFrames =
      this.phase === 'sounding' ? this.#clock.framesIn(this.settings.volumeRampMs) : 0;
    if (left.target !== reals[Real.Left]) left.moveTo(reals[Real.Left]!, rampFrames);
    if (right.target !== reals[Real.Right]) right.moveTo(reals[Real.Right]!, rampFrames);
    if (this.source.setPace(reals[Real.Speed]!, this.#tempo)) this.#timeline.notePaceChange();
  }

  /** Stops sounding, and makes the cut or skip that was waiting for that. */
  #fallSilent(): void {
    const commands = this.#commands;
    const { left, right, fade } = this.fader;
    if (this.phase === 'sounding') fade.moveTo(0, 0);
    if (this.isActive) this.phase = 'silenced';

    if (commands.wantsCut) {
      commands.makeCut();
      this.source.drop(0);
      // What comes after a cut is a new sound, and starts untouched.
      if (this.phase !== 'finished') this.phase = 'new';
      fade.moveTo(1, 0);
      this.#clock.wakeWithin(1);
    }
    const skipFrames = commands.takeSkip();
    if (skipFrames > 0) this.#reporter.skippedFrames += this.source.drop(skipFrames);
    commands.settle();
    this.#applyLevels();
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
