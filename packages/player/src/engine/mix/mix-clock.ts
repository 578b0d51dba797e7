/** The longest that the audio thread sleeps; it stands for "until woken". */
export const FOR_EVER_MS = 2 ** 29;

/** Sets `nowMs` on the monotonic clock. Storing the time, unlike returning it, makes no garbage. */
export type ReadTime = (clock: { nowMs: number }) => void;

/**
 * Where one output is in its mix, and the mix's format. Frames count from the output's first sound,
 * and stand still while the device does. Large and fractional numbers travel in these fields, as
 * passing them to a function would box them.
 */
export class MixClock {
  rate = 0;
  channels = 0;
  periodFrames = 0;
  /** How far the mix runs ahead of the ear: the device's queue, and every delay after it. */
  bufferFrames = 0;

  nowMs = 0;
  /** The frame that was reaching the ear at `nowMs`. */
  heardFrame = 0;
  /** The next frame to be mixed. */
  frame = 0;
  /** The frame after the last that any voice has sounded in. */
  soundEnd = 0;
  /** Whether there is a working device, and whether it is moving. */
  hasDevice = false;
  isMoving = false;

  /** How long the audio thread may sleep after this pass, in whole milliseconds. */
  sleepMs = FOR_EVER_MS;

  /** Whether the last period took much of its own length to mix, and when a timed one last ended. */
  isHeavy = false;
  mixedAtMs = 0;

  /** How much of the sleep, which counts from `nowMs`, the mixing has used up. */
  get mixingMs(): number {
    return this.mixedAtMs > this.nowMs ? (this.mixedAtMs - this.nowMs) | 0 : 0;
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
