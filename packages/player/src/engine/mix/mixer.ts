import { WavepipeError } from '@wavepipe/core';
import { type Address, Limiter, type Workspace } from '@wavepipe/pcm';
import { GOES_ON, Supply, type Voice } from '../voice/voice.js';
import { Ducking } from './ducking.js';
import { LoadGuard } from './load-guard.js';
import type { MixClock, ReadTime } from './mix-clock.js';
import { Queues } from './queues.js';

/** The least time between ticks, and how many of them make a beat. */
const TICK_MS = 38;
const TICKS_PER_BEAT = 6;

/** What `cutFadeFrames` answers when the unheard mix holds sound that must stay. */
export const CANNOT_CUT = -1;

/** Sums the voices of one output, a period at a time. The loops are indexed, to make no iterators. */
export class Mixer {
  /** In order of creation, so that a queue's voices hand over within one period. */
  readonly voices: Voice[] = [];

  readonly #workspace: Workspace;
  readonly #clock: MixClock;
  readonly #ducking: Ducking;
  readonly #queues = new Queues();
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
    this.#ducking = new Ducking(clock);
    this.#guard = new LoadGuard(clock, readTime);
  }

  /** Sets the format of the mix. No voice may hold frames. */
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
    this.#queues.leave(voice);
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

  /** The voice that an idle device should suit: the first with audio, or else the newest. */
  get lead(): Voice | undefined {
    for (let i = 0; i < this.voices.length; i++)
      if (this.#isNext(this.voices[i]!)) return this.voices[i];
    return this.voices.length > 0 ? this.voices[this.voices.length - 1] : undefined;
  }

  /** Whether all of the unheard mix is of paused voices, and no other has anything to play. */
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
      if (voice.hasUnheardSound && (voice.isBeingCut || voice.isPaused)) return true;
    }
    return false;
  }

  /** Takes in every handle's controls. Says whether any has asked for a cut. */
  poll(): boolean {
    let hasCut = false;
    for (let i = 0; i < this.voices.length; i++) {
      const voice = this.voices[i]!;
      if (voice.poll()) hasCut = true;
      if (voice.phase === 'finished') this.#queues.leave(voice);
    }
    return hasCut;
  }

  /** Readies every voice for the next period, and says what they have for it. */
  survey(): Supply {
    let supply = Supply.Nothing;
    for (let i = 0; i < this.voices.length; i++) {
      const voice = this.voices[i]!;
      const ahead = this.#queues.aheadOf(voice);
      if (!ahead) supply |= voice.survey();
      else if (ahead.isEnding) voice.peek();
    }
    const excess = this.#guard.excess(this.voices);
    if (excess) this.#shed(excess);
    return supply;
  }

  /** Mixes the period that was surveyed into `to`, which holds silence. */
  render(to: Address): void {
    this.#guard.beginPeriod();
    this.#ducking.update(this.voices);
    for (let i = 0; i < this.voices.length; i++) {
      const voice = this.voices[i]!;
      const { gate } = voice;
      if (gate.isTakingOver) voice.survey();
      // A member can be so short that the resampler of the one ahead has stepped over all of it.
      const isPassedOver = gate.isTakingOver && voice.isSpent;
      const end = isPassedOver
        ? gate.leadFrames
        : voice.render(to, this.#scratch, this.#queues.behind(voice));
      gate.isTakingOver = false;
      if (end !== GOES_ON) this.#handOver(voice, end);
    }
    this.#limiter?.apply(to, this.#clock.periodFrames);
    this.#clock.frame += this.#clock.periodFrames;
    this.#guard.endPeriod();
  }

  /** The fade that ends the unheard mix, if all of it is being cut; or CANNOT_CUT. */
  cutFadeFrames(): number {
    let fadeFrames = CANNOT_CUT;
    for (let i = 0; i < this.voices.length; i++) {
      const voice = this.voices[i]!;
      if (!voice.hasUnheardSound) continue;
      if (!voice.isBeingCut) return CANNOT_CUT;
      fadeFrames = Math.max(fadeFrames, voice.cutFadeFrames);
    }
    return fadeFrames;
  }

  /** Call after the mix has been cut back to the clock's `frame`. */
  rewind(): void {
    for (let i = 0; i < this.voices.length; i++) this.voices[i]!.rewind();
  }

  /** Call when the device stops. */
  rest(): void {
    this.#ducking.reset();
    this.#limiter?.reset();
  }

  /** Reports to every handle. Says whether any has news. */
  publish(): boolean {
    const isTick = this.#clock.nowMs >= this.#nextTickMs;
    if (isTick) {
      this.#nextTickMs = this.#clock.nowMs + TICK_MS;
      this.#ticks = (this.#ticks + 1) % TICKS_PER_BEAT;
    }
    const isBeat = isTick && this.#ticks === 0;
    let hasNews = false;
    for (let i = 0; i < this.voices.length; i++)
      if (
        this.voices[i]!.publish(isTick, isBeat, this.#queues.aheadOf(this.voices[i]!) !== undefined)
      )
        hasNews = true;
    return hasNews;
  }

  #isNext(voice: Voice): boolean {
    return voice.wantsToPlay && !this.#queues.aheadOf(voice);
  }

  /** The next in the queue starts at the very frame of the period at which `voice` has ended. */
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
      'More streams are sounding than can be mixed in time, which is past the limit maxMixLoad.';
    const error = new WavepipeError('LIMIT_EXCEEDED', message);
    for (const voice of excess) this.#onVoiceFailed(voice, error);
  }
}
