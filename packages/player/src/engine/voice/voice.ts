import { framesIn } from '@wavepipe/core';
import { type Address, bytesPerFrame, Fader, Stage, type Workspace } from '@wavepipe/pcm';
import { type ControlBlock, Real, State, Word } from '../../shared/control-block.js';
import type { VoiceSettings } from '../../shared/mail.js';
import { FOR_EVER_MS, type MixClock } from '../mix/mix-clock.js';
import { Controls } from './controls.js';
import { Cursor } from './cursor.js';
import { Reporter } from './reporter.js';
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
 * - `waiting`: silent, until it has enough audio and its turn.
 * - `armed`: cleared to start, at a frame that may lie some periods ahead.
 */
type Phase = 'waiting' | 'armed' | 'sounding' | 'finished';

/** How long a first scrap of audio waits for the rest of its period, so as not to start with a gap. */
const START_GRACE_MS = 4;

/** How long before a start time the device is set running, beyond its buffer. */
const START_LEAD_MS = 60;

/** One handle, as the audio thread sees it. Only the constructor, `bind` and a new speed allocate. */
export class Voice {
  readonly id: number;
  readonly settings: VoiceSettings;
  readonly cursor: Cursor;
  readonly fader: Fader;
  phase: Phase = 'waiting';
  /** Its neighbours in a queue. */
  ahead: Voice | undefined;
  behind: Voice | undefined;
  /** Frames of silence before it starts, from the beginning of the next period. */
  leadFrames = 0;
  /** Whether it is taking over from the voice ahead, in this very period. */
  isTakingOver = false;

  readonly #workspace: Workspace;
  readonly #clock: MixClock;
  readonly #block: ControlBlock;
  readonly #controls: Controls;
  readonly #timeline: Timeline;
  readonly #reporter: Reporter;
  readonly #prebufferFrames: number;
  readonly #plentyFrames: number;
  #stage: Stage | undefined;
  #speed = 1;
  #startAtMs: number;
  #graceEndsMs = 0;
  /** Why it is waiting, if it has sounded before. */
  #broke: 'no' | 'silenced' | 'dry' | 'starved' = 'no';

  constructor(
    id: number,
    settings: VoiceSettings,
    block: ControlBlock,
    workspace: Workspace,
    clock: MixClock,
  ) {
    this.id = id;
    this.settings = settings;
    this.cursor = new Cursor(block, bytesPerFrame(settings.format));
    this.fader = new Fader(workspace);
    this.#workspace = workspace;
    this.#clock = clock;
    this.#block = block;
    this.#controls = new Controls(block);
    this.#timeline = new Timeline(clock);
    this.#reporter = new Reporter(block, clock, this.#timeline);
    this.#prebufferFrames = framesIn(settings.prebufferMs, settings.format.rate);
    this.#plentyFrames = framesIn(settings.plentyMs ?? 0, settings.format.rate);
    this.#startAtMs = settings.startAtMs ?? 0;
  }

  get isActive(): boolean {
    return this.phase === 'armed' || this.phase === 'sounding';
  }

  /** Whether it holds frames that are already bound to the mix's format. */
  get holdsFrames(): boolean {
    return this.#stage !== undefined && this.#stage.heldFrames > 0;
  }

  get wantsToPlay(): boolean {
    return !this.cursor.isEmpty && !this.ahead && !this.#controls.paused;
  }

  /** The work that it is about to ask of the mixer. */
  get load(): number {
    return this.#stage && (this.isActive || this.wantsToPlay) ? this.#stage.load : 0;
  }

  get hasUnheardSound(): boolean {
    return !this.#timeline.isEmpty;
  }

  /** Whether its handle wants none of its unheard sound. */
  get isBeingCut(): boolean {
    return this.#controls.wantsCut || this.#reporter.endsAtCut;
  }

  /** Mix frames until it is next heard. */
  get silentFor(): number {
    return this.#timeline.silentFor | 0;
  }

  /** Fits the voice to the clock's format. It must hold no frames. */
  bind(): void {
    const { format, maxSpeed } = this.settings;
    const { rate, channels, periodFrames } = this.#clock;
    const lanes = format.channels === 1 ? 1 : channels;
    this.free();
    this.#stage = new Stage(this.#workspace, {
      from: format,
      rate,
      lanes,
      maxPullFrames: periodFrames,
      maxSpeed,
    });
    this.#stage.setSpeed(this.#speed);
  }

  free(): void {
    this.#stage?.free();
    this.#stage = undefined;
  }

  /** Takes in what the handle has asked for. Says whether that includes a new cut. */
  poll(): boolean {
    const controls = this.#controls;
    const { cutSerial } = controls;
    const changed = controls.read();
    this.cursor.limit = controls.limit;
    this.#timeline.locate();
    if (changed) this.#applyControls();

    const isFading =
      this.phase === 'sounding' && this.fader.fade.value > 0 && this.#clock.hasDevice;
    if (controls.wantsSilence && !isFading) this.#fallSilent();
    if (this.phase === 'waiting' && this.#isSpent()) this.#finish(0);
    return controls.cutSerial !== cutSerial;
  }

  /** Gathers the next period from the headers, and arms the voice if it may start. */
  survey(): Supply {
    const stage = this.#stage;
    const controls = this.#controls;
    if (!stage || this.phase === 'finished') return Supply.Nothing;
    if (controls.wantsSilence && this.phase !== 'sounding') return Supply.Nothing;
    // The voice ahead looks into this one's first frames as it ends.
    if (this.ahead && !(this.ahead.#controls.ended && this.ahead.isActive)) return Supply.Nothing;

    const { periodFrames } = this.#clock;
    this.cursor.take(stage, stage.shortOf(periodFrames));
    const isWhole = stage.shortOf(periodFrames) === 0;
    if (this.ahead || (this.phase === 'waiting' && !this.#tryToArm(stage, isWhole)))
      return Supply.Nothing;
    const isLast = controls.ended || controls.wantsSilence;
    return isWhole || isLast || this.leadFrames > 0 || this.#startAtMs > 0
      ? Supply.Ready
      : Supply.Short;
  }

  /** Adds its share to the period at `to`, by way of `scratch`. */
  render(to: Address, scratch: Address): void {
    const stage = this.#stage;
    const clock = this.#clock;
    if (!stage || !this.isActive) return;
    const offset = this.phase === 'armed' ? this.#startOffset() : 0;
    const room = clock.periodFrames - offset;
    if (room <= 0) return;
    this.phase = 'sounding';

    const { fade } = this.fader;
    const { wantsSilence } = this.#controls;
    const frames = Math.min(wantsSilence ? fade.straightFor(room) : room, stage.available(true));
    if (frames > 0) {
      const held = stage.heldFrames;
      stage.pull(scratch, frames, this.behind && this.behind.#stage);
      this.fader.mix(
        to + offset * clock.channels * 4,
        clock.channels,
        scratch,
        stage.lanes,
        frames,
      );
      this.#timeline.add(offset, frames, held - stage.heldFrames);
      clock.soundEnd = Math.max(clock.soundEnd, clock.frame + offset + frames);
    }

    if (wantsSilence) {
      if (fade.value === 0 || frames < room) this.#fallSilent();
    } else if (this.#isSpent()) {
      this.#finish(offset + frames);
    } else if (frames < room) {
      this.phase = 'waiting';
      this.#broke = 'dry';
    }
  }

  /** Follows the mix back to the clock's `frame`, where a cut has ended it. */
  rewind(): void {
    if (!this.hasUnheardSound) return;
    this.#timeline.truncate();
    this.#fallSilent();
    this.#reporter.noteCut(this.#controls.cutApplied);
  }

  /**
   * Says whether the handle has news. Mere progress is news at each tick if the handle is watched,
   * and otherwise only at each beat, since waking the main thread costs more than mixing.
   */
  publish(isTick: boolean, isBeat: boolean): boolean {
    const reporter = this.#reporter;
    const controls = this.#controls;
    const timeline = this.#timeline;
    timeline.locate();

    // The end of the stream may still come while its last frames are in the device.
    if (this.#broke === 'dry' && timeline.isEmpty) this.#countUnderrun();
    const isSilent = this.phase !== 'sounding' && (timeline.isEmpty || !this.#clock.hasDevice);
    if (!controls.paused || isSilent) reporter.pauseHeard = controls.pauseSerial;
    if (isTick || isSilent) {
      reporter.level = isSilent ? 0 : this.fader.peak;
      this.fader.peak = 0;
    }
    reporter.state = this.#state(isSilent);
    const mayWait = !isBeat && !isSilent && reporter.done !== this.cursor.done;
    if (!mayWait || !this.#hasPlenty()) reporter.done = this.cursor.done;
    reporter.holdsFrames = this.holdsFrames;
    reporter.isOpenEnded = this.phase === 'sounding' && !controls.wantsSilence;

    const isFed = this.phase === 'sounding' && !this.cursor.isEmpty;
    this.#block.store(Word.Hungry, isFed || this.ahead || controls.paused ? 0 : 1);
    if (reporter.cutIsUnheard) this.#clock.wakeWithin(2);
    return reporter.publish(isBeat || (isTick && this.#block.load(Word.Watched) === 1));
  }

  /** Leaves its queue, so that the voice behind moves up. */
  unlink(): void {
    if (this.ahead) this.ahead.behind = this.behind;
    if (this.behind) this.behind.ahead = this.ahead;
    this.ahead = this.behind = undefined;
  }

  #hasPlenty(): boolean {
    return this.#plentyFrames > 0 && this.cursor.holds(this.#plentyFrames);
  }

  #state(isSilent: boolean): State {
    if (this.phase === 'finished' && this.#timeline.isEmpty) return State.Ended;
    if (this.#controls.paused && isSilent) return State.Paused;
    if (this.ahead) return State.Queued;
    if (!isSilent && this.#clock.hasDevice) return State.Playing;
    return this.#broke === 'starved' ? State.Starved : State.Waiting;
  }

  #applyControls(): void {
    const controls = this.#controls;
    const { reals } = this.#block;
    const { left, right, fade } = this.fader;
    const isSounding = this.phase === 'sounding';

    const rampFrames = isSounding ? this.#clock.framesIn(this.settings.volumeRampMs) : 0;
    if (left.target !== reals[Real.Left]) left.moveTo(reals[Real.Left]!, rampFrames);
    if (right.target !== reals[Real.Right]) right.moveTo(reals[Real.Right]!, rampFrames);
    const gain = controls.wantsSilence ? 0 : 1;
    if (isSounding && fade.target !== gain)
      fade.moveTo(gain, this.#clock.framesIn(this.settings.fadeMs));

    if (this.#speed !== reals[Real.Speed]) {
      this.#speed = reals[Real.Speed]!;
      this.#stage?.setSpeed(this.#speed);
      this.#timeline.notePaceChange();
    }
    if (controls.breakSerial !== controls.breakApplied) {
      controls.breakApplied = controls.breakSerial;
      this.cursor.breakLoop();
    }
  }

  /** Stops sounding, and makes the cut or skip that was waiting for that. */
  #fallSilent(): void {
    const controls = this.#controls;
    if (this.phase === 'sounding') {
      this.#broke = 'silenced';
      this.fader.fade.moveTo(0, 0);
    }
    if (this.isActive) this.phase = 'waiting';

    if (controls.wantsCut) {
      this.#discard(Infinity);
      this.#reporter.noteCut((controls.cutApplied = controls.cutSerial));
      // What comes after a cut is a new sound, and starts untouched.
      this.#broke = 'no';
      this.fader.fade.moveTo(1, 0);
      this.#clock.wakeWithin(1);
    } else if (controls.skipFrames !== controls.skipApplied) {
      this.#reporter.skippedFrames += this.#discard(
        (controls.skipFrames - controls.skipApplied) | 0,
      );
    }
    controls.skipApplied = controls.skipFrames;
  }

  /** Drops up to `frames`, and says how many that was. */
  #discard(frames: number): number {
    const held = this.#stage?.heldFrames ?? 0;
    const before = this.cursor.passedFrames;
    this.#stage?.reset();
    if (frames === Infinity) this.cursor.dropAll();
    else this.cursor.take(undefined, Math.max(frames - held, 0));
    const dropped = held + this.cursor.passedFrames - before;
    this.#timeline.dropped += dropped;
    return dropped;
  }

  /** A stopped voice keeps its place until it is silent, so that stopping a whole queue is clean. */
  #isSpent(): boolean {
    if (!this.#controls.ended || this.#controls.wantsCut || this.#reporter.cutIsUnheard)
      return false;
    return this.cursor.isEmpty && !this.holdsFrames;
  }

  #finish(offset: number): void {
    const next = this.phase === 'sounding' ? this.behind : undefined;
    this.phase = 'finished';
    this.#broke = 'no';
    this.unlink();
    if (!next) return;
    next.isTakingOver = true;
    next.leadFrames = offset;
    if (this.#stage) next.#stage?.follow(this.#stage);
  }

  #tryToArm(stage: Stage, isWhole: boolean): boolean {
    const clock = this.#clock;
    if (stage.heldFrames === 0 && !isWhole) return false;
    const index = this.cursor.passedFrames - stage.heldFrames;
    const isReleased =
      this.#controls.ended ||
      this.#broke === 'silenced' ||
      index < this.#block.reals[Real.ReleaseIndex]!;

    if (!isReleased && !this.cursor.holds(this.#prebufferFrames - stage.heldFrames)) return false;
    if (!isReleased && !isWhole && !this.isTakingOver) {
      this.#graceEndsMs ||= clock.nowMs + START_GRACE_MS;
      if (clock.nowMs < this.#graceEndsMs) {
        clock.wakeWithin(1);
        return false;
      }
    }
    if (this.#startAtMs > 0) {
      const earlyMs =
        this.#startAtMs - clock.nowMs - START_LEAD_MS - (clock.bufferFrames * 1000) / clock.rate;
      if (earlyMs > 0) {
        clock.wakeWithin(Math.ceil(Math.min(earlyMs, FOR_EVER_MS)) | 0);
        return false;
      }
    }

    // The device's buffer is filled from the prebuffer, which would then cover that much less delay.
    if (!this.isTakingOver) {
      const unheard = clock.frame - clock.heardFrame;
      this.leadFrames =
        this.#prebufferFrames > 0 && !isReleased
          ? Math.max(clock.bufferFrames - unheard, 0) | 0
          : 0;
    }
    if (this.#broke === 'dry') this.#countUnderrun();
    this.#broke = 'no';
    this.#graceEndsMs = 0;
    this.fader.fade.moveTo(1, clock.framesIn(this.settings.fadeMs));
    this.phase = 'armed';
    return true;
  }

  /** Where in the present period it starts; past the end if not yet. */
  #startOffset(): number {
    const clock = this.#clock;
    let offset = this.leadFrames;
    this.leadFrames = Math.max(offset - clock.periodFrames, 0);
    if (this.#startAtMs > 0) {
      // Voices with the same start time work this out from the same numbers, and so agree.
      const due =
        ((this.#startAtMs - clock.nowMs) * clock.rate) / 1000 - (clock.frame - clock.heardFrame);
      offset = Math.round(Math.max(due, this.isTakingOver ? offset : 0)) | 0;
      if (offset < clock.periodFrames) this.#startAtMs = this.leadFrames = 0;
    }
    return offset;
  }

  #countUnderrun(): void {
    this.#broke = 'starved';
    this.#reporter.underruns++;
  }
}
