/** An amount of audio, at its own rate. */
export interface Position {
  readonly frames: number;
  readonly ms: number;
}

export function positionAt(frames: number, rate: number): Position {
  return { frames, ms: (frames * 1000) / rate };
}

export function framesIn(ms: number, rate: number): number {
  return Math.round((ms * rate) / 1000);
}

/** Adds up audio of changing rates. It counts frames between the changes, so no rounding builds up. */
export class FrameCounter {
  #before: Position = { frames: 0, ms: 0 };
  #frames = 0;
  #rate = 1;

  get position(): Position {
    return this.plus(0, this.#rate);
  }

  /** The position that adding these frames would give. */
  plus(frames: number, rate: number): Position {
    const isSameRate = rate === this.#rate;
    const before = isSameRate ? this.#before : this.position;
    const since = positionAt(isSameRate ? this.#frames + frames : frames, rate);
    return { frames: before.frames + since.frames, ms: before.ms + since.ms };
  }

  add(frames: number, rate: number): void {
    if (rate !== this.#rate) [this.#before, this.#frames, this.#rate] = [this.position, 0, rate];
    this.#frames += frames;
  }
}
