import { type Address, type Format, Resampler, Stretcher, type Workspace } from '@wavepipe/pcm';
import type { ControlBlock } from '../../shared/control-block.js';
import type { VoiceSettings } from '../../shared/messages.js';
import type { MixClock } from '../mix/mix-clock.js';
import { Cursor } from './cursor.js';

/** The cost of time-stretching, in the units of a resampler's `load`. */
const STRETCH_LOAD = 500;

/**
 * Turns a handle's headers into frames in the mix's format: converted, resampled and
 * time-stretched. It owns the count of the handle's frames. Each frame is unread, *held* in the
 * resampler or the stretcher, *used* in the mix, or dropped. Only `bind` and a change of format,
 * playback rate or speed allocate.
 */
export class VoiceSource {
  readonly cursor: Cursor;
  droppedFrames = 0;
  /** How many frames have gone into the mix, as of the last `readPeriod` or `render`. */
  usedFrames = 0;

  readonly #settings: VoiceSettings;
  readonly #workspace: Workspace;
  readonly #clock: MixClock;
  #resampler: Resampler | undefined;
  #stretcher: Stretcher | undefined;
  #playbackRate = 1;
  #speed = 1;

  constructor(settings: VoiceSettings, block: ControlBlock, workspace: Workspace, clock: MixClock) {
    this.cursor = new Cursor(block, settings.format);
    this.#settings = settings;
    this.#workspace = workspace;
    this.#clock = clock;
  }

  get isBound(): boolean {
    return this.#resampler !== undefined;
  }

  /** The format of the headers that are being played. */
  get format(): Format {
    return this.cursor.format;
  }

  get lanes(): number {
    return this.format.channels === 1 ? 1 : this.#clock.channels;
  }

  /**
   * Whether the resampler or the stretcher holds frames, which ties the source to the mix's current
   * format.
   */
  get holdsFrames(): boolean {
    return (
      this.#resampler !== undefined && (this.#resampler.heldFrames > 0 || this.#stretchedFrames > 0)
    );
  }

  get isEmpty(): boolean {
    return this.cursor.isEmpty && !this.holdsFrames;
  }

  /** The estimated CPU cost of playing this source. */
  get load(): number {
    const load = this.#resampler?.load ?? 0;
    return this.#speed === 1 ? load : (load * this.#speed + STRETCH_LOAD) | 0;
  }

  /** Whether at least `frames` are held or queued. */
  has(frames: number): boolean {
    return this.cursor.holds(
      frames - (this.cursor.passedFrames - this.usedFrames - this.droppedFrames),
    );
  }

  /** Sets the source up for the mix's format. Call it only while no frames are held. */
  bind(): void {
    this.#replaceResampler(this.#createResampler());
  }

  /**
   * Switches to the next header's format, once all audio before it is mixed. Returns true if it
   * did.
   */
  changeFormat(): boolean {
    if (this.holdsFrames || !this.cursor.isAtFormatChange) return false;
    this.cursor.adoptFormat();
    if (!this.#resampler) return true;
    const resampler = this.#createResampler();
    resampler.follow(this.#resampler);
    this.#replaceResampler(resampler);
    return true;
  }

  free(): void {
    this.#resampler?.free();
    this.#stretcher?.free();
    this.#resampler = this.#stretcher = undefined;
  }

  /**
   * The playback rate shifts the pitch, and the speed does not. Returns true if either has changed.
   */
  setRateAndSpeed(playbackRate: number, speed: number): boolean {
    if (playbackRate === this.#playbackRate && speed === this.#speed) return false;
    this.#playbackRate = playbackRate;
    this.#speed = speed;
    this.#applyRateAndSpeed();
    return true;
  }

  /** Reads the input for the next period from the headers. Returns true if all of it was there. */
  readPeriod(): boolean {
    const resampler = this.#resampler!;
    const stretcher = this.#activeStretcher;
    const { periodFrames } = this.#clock;
    if (stretcher) this.#feed(stretcher, false);
    else this.cursor.take(resampler, resampler.inputNeeded(periodFrames));
    this.#updateUsed();
    // At a change of format, the rest of the period is read while it is rendered.
    return (stretcher ?? resampler).inputNeeded(periodFrames) === 0 || this.cursor.isAtFormatChange;
  }

  /**
   * Writes up to `frames`, and returns how many. At the end of the audio, the resampler's filter
   * looks ahead into `next`, so that queued sounds join without a click.
   */
  render(to: Address, frames: number, next?: VoiceSource): number {
    const resampler = this.#resampler!;
    const stretcher = this.#activeStretcher;
    let count: number;
    if (stretcher) {
      this.#feed(stretcher, true);
      count = stretcher.pull(to, frames);
      if (stretcher.heldFrames === 0) stretcher.reset();
    } else {
      count = Math.min(frames, resampler.available(true));
      const isFollowedByNext = next && !next.#activeStretcher && this.cursor.isEmpty;
      if (count > 0) resampler.pull(to, count, isFollowedByNext ? next.#resampler : undefined);
    }
    this.#updateUsed();
    return count;
  }

  /** Carries on from where `previous` ended, so that one sound cut in two is resampled as one. */
  follow(previous: VoiceSource): void {
    if (previous.#resampler) this.#resampler?.follow(previous.#resampler);
  }

  /**
   * Drops all held frames, and then unread ones until `frames` are dropped. Returns how many were.
   */
  drop(frames: number): number {
    const before = this.droppedFrames;
    this.#resampler?.reset();
    this.#stretcher?.reset();
    const held = this.cursor.passedFrames - this.usedFrames - before;
    if (frames > held) this.cursor.take(undefined, frames - held);
    this.droppedFrames = this.cursor.passedFrames - this.usedFrames;
    return this.droppedFrames - before;
  }

  /**
   * Counts the last `frames` that were used as dropped, because the mix has been rewound over them.
   */
  rewind(frames: number): void {
    this.usedFrames -= frames;
    this.droppedFrames += frames;
  }

  get #stretchedFrames(): number {
    return this.#stretcher?.heldFrames ?? 0;
  }

  /** Once the speed is 1 again, the stretcher is bypassed as soon as it is empty. */
  get #activeStretcher(): Stretcher | undefined {
    return this.#speed !== 1 || this.#stretchedFrames > 0 ? this.#stretcher : undefined;
  }

  #createResampler(): Resampler {
    return new Resampler(this.#workspace, {
      from: this.format,
      rate: this.#clock.rate,
      lanes: this.lanes,
      maxPullFrames: this.#clock.periodFrames,
      maxPlaybackRate: this.#settings.maxPlaybackRate,
    });
  }

  #replaceResampler(resampler: Resampler): void {
    this.free();
    this.#resampler = resampler;
    this.#applyRateAndSpeed();
  }

  #applyRateAndSpeed(): void {
    if (!this.#resampler) return;
    const { rate, periodFrames } = this.#clock;
    this.#resampler.setPlaybackRate(this.#playbackRate);
    if (this.#speed !== 1)
      this.#stretcher ??= new Stretcher(this.#workspace, rate, this.lanes, periodFrames);
    if (this.#stretcher) this.#stretcher.speed = this.#speed;
  }

  #feed(stretcher: Stretcher, toTheEnd: boolean): void {
    const resampler = this.#resampler!;
    const { periodFrames } = this.#clock;
    for (let short = stretcher.inputNeeded(periodFrames); short > 0;) {
      const wanted = Math.min(short, periodFrames);
      this.cursor.take(resampler, resampler.inputNeeded(wanted));
      const frames = Math.min(wanted, resampler.available(toTheEnd));
      if (frames === 0) return;
      resampler.pull(stretcher.append(frames), frames);
      short -= frames;
    }
  }

  /**
   * Updates `usedFrames` to all that was read and is neither held nor dropped. That includes frames
   * that a downsampling resampler stepped over, which made no output of their own.
   */
  #updateUsed(): void {
    const stretched =
      (this.#stretchedFrames * this.#playbackRate * this.format.rate) / this.#clock.rate;
    const held = this.#resampler!.heldFrames + Math.ceil(stretched);
    this.usedFrames = Math.max(
      this.usedFrames,
      this.cursor.passedFrames - this.droppedFrames - held,
    );
  }
}
