/** The longest that the audio thread sleeps. It stands for "until woken". */
export const FOR_EVER_MS = 2 ** 29;

/** Stores the monotonic time in `nowMs`. Returning a fraction would allocate a heap number. */
export type ReadTime = (clock: { nowMs: number }) => void;

/**
 * One output's format and its position in the mix, which the mixer, the voices and the feeder all
 * read. Frames count from the output's first sound, and stand still while the device does. Large
 * and fractional numbers are shared through these fields, since V8 would allocate to pass them to a
 * function. An input uses only `rate`, `nowMs` and `sleepMs`.
 */
export class MixClock {
  rate = 0;
  channels = 0;
  periodFrames = 0;
  /** How far mixing runs ahead of what is heard: the device's queue plus every delay after it. */
  bufferFrames = 0;

  nowMs = 0;
  /** The frame that was being heard at `nowMs`. */
  heardFrame = 0;
  /** The next frame to be mixed. Only UnheardMix sets this and `heardFrame`. */
  frame = 0;
  /** The end of the last sound in the mix. Every frame from here on is silence. */
  soundEnd = 0;
  /** Whether there is a working device, and whether `heardFrame` is advancing. */
  hasDevice = false;
  isMoving = false;

  /** How long the audio thread may sleep after this pass, in whole milliseconds. */
  sleepMs = FOR_EVER_MS;

  /**
   * Whether mixing the last period took much of its duration, and when a timed period was last
   * mixed.
   */
  isHeavy = false;
  mixedAtMs = 0;

  /**
   * How long mixing has taken since `nowMs`. The sleep counts from `nowMs`, so this is subtracted.
   */
  get mixingMs(): number {
    return this.mixedAtMs > this.nowMs ? (this.mixedAtMs - this.nowMs) | 0 : 0;
  }

  /** Notes that a voice sounds until `frames` after `frame`. */
  extendSound(frames: number): void {
    this.soundEnd = Math.max(this.soundEnd, this.frame + frames);
  }

  /** Forgets the sound from `frame` on, after a rewind. */
  truncateSound(): void {
    this.soundEnd = Math.min(this.soundEnd, this.frame);
  }

  /** Call at the start of a pass, before any `wakeWithin`. */
  resetSleep(): void {
    this.sleepMs = FOR_EVER_MS;
  }

  wakeWithin(ms: number): void {
    if (ms < this.sleepMs) this.sleepMs = Math.max(ms, 1);
  }

  wakeWithinFrames(frames: number): void {
    this.wakeWithin(Math.ceil((frames * 1000) / this.rate) | 0);
  }

  framesIn(ms: number): number {
    return Math.round((ms * this.rate) / 1000) | 0;
  }
}
