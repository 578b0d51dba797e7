import { WavepipeError } from '@wavepipe/core';
import { type Address, Limiter, type Workspace } from '@wavepipe/pcm';
import { Supply, type Voice } from '../voice/voice.js';
import { excessVoices } from './overload.js';
import { Ducking } from './ducking.js';
import type { MixClock } from './mix-clock.js';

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
  readonly #onVoiceFailed: (voice: Voice, error: WavepipeError) => void;
  #limiter: Limiter | undefined;
  #scratch: Address = 0;
  #nextTickMs = 0;
  #ticks = 0;

  constructor(
    workspace: Workspace,
    clock: MixClock,
    onVoiceFailed: (voice: Voice, error: WavepipeError) => void,
  ) {
    this.#onVoiceFailed = onVoiceFailed;
    this.#workspace = workspace;
    this.#clock = clock;
    this.#ducking = new Ducking(clock);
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
    for (const voice of this.voices) voice.bind();
  }

  add(voice: Voice): void {
    const { queue } = voice.settings;
    if (this.#limiter) voice.bind();
    if (queue !== undefined) {
      voice.ahead = this.voices.findLast(
        (other) => other.settings.queue === queue && other.phase !== 'finished',
      );
      if (voice.ahead) voice.ahead.behind = voice;
    }
    this.voices.push(voice);
  }

  remove(voice: Voice): void {
    voice.unlink();
    voice.free();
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
    for (let i = 0; i < this.voices.length; i++) if (this.voices[i]!.holdsFrames) return true;
    return false;
  }

  /** The voice that an idle device should suit: the first with audio, or else the newest. */
  get lead(): Voice | undefined {
    for (let i = 0; i < this.voices.length; i++)
      if (this.voices[i]!.wantsToPlay) return this.voices[i];
    return this.voices.length > 0 ? this.voices[this.voices.length - 1] : undefined;
  }

  /** Takes in every handle's controls. Says whether any has asked for a cut. */
  poll(): boolean {
    let hasCut = false;
    for (let i = 0; i < this.voices.length; i++) if (this.voices[i]!.poll()) hasCut = true;
    this.#shed();
    return hasCut;
  }

  #shed(): void {
    const excess = excessVoices(this.voices);
    if (!excess) return;
    const error = new WavepipeError(
      'LIMIT_EXCEEDED',
      'More streams are sounding than can be mixed in time, which is past the limit maxMixLoad.',
    );
    for (const voice of excess) this.#onVoiceFailed(voice, error);
  }

  survey(): Supply {
    let supply = Supply.Nothing;
    for (let i = 0; i < this.voices.length; i++) supply |= this.voices[i]!.survey();
    return supply;
  }

  /** Mixes the period that was surveyed into `to`, which holds silence. */
  render(to: Address): void {
    this.#ducking.update(this.voices);
    for (let i = 0; i < this.voices.length; i++) {
      const voice = this.voices[i]!;
      if (voice.isTakingOver) voice.survey();
      voice.render(to, this.#scratch);
      voice.isTakingOver = false;
    }
    this.#limiter?.apply(to, this.#clock.periodFrames);
    this.#clock.frame += this.#clock.periodFrames;
  }

  /** The fade that ends the unheard mix, if all of it is being cut; or CANNOT_CUT. */
  cutFadeFrames(): number {
    let fadeFrames = CANNOT_CUT;
    for (let i = 0; i < this.voices.length; i++) {
      const voice = this.voices[i]!;
      if (!voice.hasUnheardSound) continue;
      if (!voice.isBeingCut) return CANNOT_CUT;
      fadeFrames = Math.max(
        fadeFrames,
        voice.silentFor > 0 ? 0 : this.#clock.framesIn(voice.settings.fadeMs),
      );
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
      if (this.voices[i]!.publish(isTick, isBeat)) hasNews = true;
    return hasNews;
  }
}
