import { WavepipeError } from '@wavepipe/core';
import { type Address, Limiter, type Workspace } from '@wavepipe/pcm';
import { NOT_FINISHED, Supply, type Voice } from '../voice/voice.js';
import { Ducking } from './ducking.js';
import { LoadGuard } from './load-guard.js';
import type { MixClock, ReadTime } from './mix-clock.js';
import { VoiceQueues } from './voice-queues.js';

/** Progress is reported at every tick to a watched handle, and at every slow tick to the others. */
const TICK_MS = 38;
const TICKS_PER_SLOW_TICK = 6;

/** What `flushFadeFrames` returns when the unheard mix holds sound that must still be played. */
export const CANNOT_FLUSH = -1;

/**
 * Sums the voices of one output, a period at a time. Its loops use indexes, since iterators
 * allocate.
 */
export class Mixer {
  /** The voices in order of creation, so that one pass over them can hand over along a queue. */
  readonly voices: Voice[] = [];
  readonly ducking: Ducking;

  readonly #workspace: Workspace;
  readonly #clock: MixClock;
  readonly #queues = new VoiceQueues();
  readonly #guard: LoadGuard;
  readonly #onVoiceFailed: (voice: Voice, error: WavepipeError) => void;
  #limiter: Limiter | undefined;
  #scratch: Address = 0;
  #nextTickMs = 0;
  #ticks = 0;

  constructor(
    workspace: Workspace,
    clock: MixClock,
    readTime: ReadTime,
    onVoiceFailed: (voice: Voice, error: WavepipeError) => void,
  ) {
    this.#onVoiceFailed = onVoiceFailed;
    this.#workspace = workspace;
    this.#clock = clock;
    this.ducking = new Ducking(clock);
    this.#guard = new LoadGuard(clock, readTime);
  }

  /** Sets the format of the mix. Call it only while no voice holds converted frames. */
  setFormat(rate: number, channels: number, periodFrames: number): void {
    const clock = this.#clock;
    if (rate === clock.rate && channels === clock.channels && periodFrames === clock.periodFrames)
      return;
    Object.assign(clock, { rate, channels, periodFrames });
    this.free();
    this.#limiter = new Limiter(this.#workspace, rate, channels);
    this.#scratch = this.#workspace.allocate(periodFrames * channels * 4);
    for (const voice of this.voices) voice.source.bind();
  }

  add(voice: Voice): void {
    if (this.#limiter) voice.source.bind();
    this.#queues.join(voice);
    this.voices.push(voice);
  }

  remove(voice: Voice): void {
    this.#queues.forget(voice);
    voice.source.free();
    this.voices.splice(this.voices.indexOf(voice), 1);
  }

  free(): void {
    this.#limiter?.free();
    this.#workspace.free(this.#scratch);
  }

  get isActive(): boolean {
    for (let i = 0; i < this.voices.length; i++) if (this.voices[i]!.isActive) return true;
    return false;
  }

  get holdsFrames(): boolean {
    for (let i = 0; i < this.voices.length; i++)
      if (this.voices[i]!.source.holdsFrames) return true;
    return false;
  }

  /**
   * The voice whose format an idle device should open with: the first with audio, or else the
   * newest.
   */
  get preferredVoice(): Voice | undefined {
    for (let i = 0; i < this.voices.length; i++)
      if (this.#isNext(this.voices[i]!)) return this.voices[i];
    return this.voices.length > 0 ? this.voices[this.voices.length - 1] : undefined;
  }

  /**
   * Whether all of the unheard sound is from paused voices, and no other voice has anything to
   * play.
   */
  get isAllPaused(): boolean {
    let isAny = false;
    for (let i = 0; i < this.voices.length; i++) {
      const voice = this.voices[i]!;
      if (voice.isPaused ? voice.isActive : voice.hasUnheardSound || this.#isNext(voice))
        return false;
      isAny ||= voice.hasUnheardSound;
    }
    return isAny;
  }

  /** Whether a stop or a pause waits for sound to leave the device. */
  get awaitsSilence(): boolean {
    for (let i = 0; i < this.voices.length; i++) {
      const voice = this.voices[i]!;
      if (voice.hasUnheardSound && (voice.isBeingFlushed || voice.isPaused)) return true;
    }
    return false;
  }

  /** Reads every handle's controls. Returns true if any has asked for a flush. */
  poll(): boolean {
    let hasFlush = false;
    for (let i = 0; i < this.voices.length; i++) {
      const voice = this.voices[i]!;
      const wasFinished = voice.phase === 'finished';
      if (voice.poll()) hasFlush = true;
      if (voice.phase === 'finished') this.#queues.leave(voice);
      else if (wasFinished) this.#queues.join(voice);
    }
    return hasFlush;
  }

  /**
   * Has every voice read its audio for the next period, and returns what they have between them.
   */
  prepare(): Supply {
    let supply = Supply.Nothing;
    for (let i = 0; i < this.voices.length; i++) {
      const voice = this.voices[i]!;
      const ahead = this.#queues.aheadOf(voice);
      if (!ahead) supply |= voice.prepare();
      else if (ahead.isEnding) voice.peek();
    }
    const excess = this.#guard.excess(this.voices);
    if (excess) this.#shed(excess);
    return supply;
  }

  /** Mixes the period that was prepared into `to`, which must hold silence. */
  render(to: Address): void {
    this.#guard.beginPeriod();
    this.ducking.update(this.voices);
    for (let i = 0; i < this.voices.length; i++) {
      const voice = this.voices[i]!;
      const { gate } = voice;
      if (gate.isTakingOver) voice.prepare();
      // A queued sound can be so short that the previous voice's resampler has already stepped over
      // all of it.
      const isPassedOver = gate.isTakingOver && voice.isExhausted;
      const end = isPassedOver
        ? gate.leadFrames
        : voice.render(to, this.#scratch, this.#queues.behind(voice));
      gate.isTakingOver = false;
      if (end !== NOT_FINISHED) this.#handOver(voice, end);
    }
    this.#limiter?.apply(to, this.#clock.periodFrames);
    this.#guard.endPeriod();
  }

  /**
   * The length of the fade that ends the unheard mix, if all of it is being flushed. Otherwise
   * CANNOT_FLUSH.
   */
  flushFadeFrames(): number {
    let fadeFrames = CANNOT_FLUSH;
    for (let i = 0; i < this.voices.length; i++) {
      const voice = this.voices[i]!;
      if (!voice.hasUnheardSound) continue;
      if (!voice.isBeingFlushed) return CANNOT_FLUSH;
      fadeFrames = Math.max(fadeFrames, voice.flushFadeFrames);
    }
    return fadeFrames;
  }

  /** Rewinds the voices to the clock's `frame`, after the unheard mix has been truncated there. */
  rewind(): void {
    for (let i = 0; i < this.voices.length; i++) this.voices[i]!.rewind();
  }

  /** Resets the ducking and the limiter. Call it when the device stops. */
  reset(): void {
    this.ducking.reset();
    this.#limiter?.reset();
  }

  /** Writes every voice's report. Returns true if any handle must be notified. */
  publish(): boolean {
    const isTick = this.#clock.nowMs >= this.#nextTickMs;
    if (isTick) {
      this.#nextTickMs = this.#clock.nowMs + TICK_MS;
      this.#ticks = (this.#ticks + 1) % TICKS_PER_SLOW_TICK;
    }
    const isSlowTick = isTick && this.#ticks === 0;
    let shouldNotify = false;
    for (let i = 0; i < this.voices.length; i++)
      if (
        this.voices[i]!.publish(
          isTick,
          isSlowTick,
          this.#queues.aheadOf(this.voices[i]!) !== undefined,
        )
      )
        shouldNotify = true;
    return shouldNotify;
  }

  #isNext(voice: Voice): boolean {
    return voice.wantsToPlay && !this.#queues.aheadOf(voice);
  }

  /** Starts the next voice in the queue at the frame of this period at which `voice` has ended. */
  #handOver(voice: Voice, frame: number): void {
    const next = this.#queues.behind(voice);
    this.#queues.leave(voice);
    if (!next) return;
    next.gate.isTakingOver = true;
    next.gate.leadFrames = frame;
    next.source.follow(voice.source);
  }

  #shed(excess: readonly Voice[]): void {
    const message =
      'More streams are playing than can be mixed in time, which is past the limit maxMixLoad.';
    const error = new WavepipeError('LIMIT_EXCEEDED', message);
    for (const voice of excess) this.#onVoiceFailed(voice, error);
  }
}
