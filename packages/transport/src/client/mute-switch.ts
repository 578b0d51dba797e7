import { bytesPerFrame, type Format, silenceByte } from '@wavepipe/pcm';

/**
 * Silences the frames of a recording that were captured while it was muted. Audio arrives some time
 * after its capture, so each change is kept until the audio has caught up with it.
 */
export class MuteSwitch {
  /** The state after the latest change. */
  isMuted = false;

  readonly #format: Format;
  /** The times of the changes that the audio has not reached, on the clock of its timestamps. */
  readonly #changesMs: number[] = [];
  #isAudioMuted = false;

  constructor(format: Format) {
    this.#format = format;
  }

  set(isMuted: boolean, atMs: number): void {
    if (isMuted !== this.isMuted) this.#changesMs.push(atMs);
    this.isMuted = isMuted;
  }

  /** Changes the next frames in place. `atMs` is when the first of them was captured. */
  apply(frames: Buffer, atMs: number): void {
    const { rate, encoding } = this.#format;
    for (let start = 0; ; this.#isAudioMuted = !this.#isAudioMuted) {
      const changeFrame = Math.ceil((((this.#changesMs[0] ?? Infinity) - atMs) * rate) / 1000);
      const changeAt = Math.max(changeFrame * bytesPerFrame(this.#format), start);
      const end = Math.min(changeAt, frames.length);
      if (this.#isAudioMuted) frames.fill(silenceByte(encoding), start, end);
      if (!(changeAt < frames.length)) return;
      this.#changesMs.shift();
      start = end;
    }
  }
}
