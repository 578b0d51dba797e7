/** Past this many timestamps, the older half is thinned out. Those that follow a loss are kept. */
const MAX_STAMPS = 8192;

interface FrameTime {
  readonly frames: number;
  readonly atMs: number;
  readonly followsLoss: boolean;
}

/** Gives the capture time of any frame of a recording, from the timestamps of some of them. */
export class FrameTimes {
  readonly #rate: number;
  #stamps: FrameTime[] = [];
  #thinAt = MAX_STAMPS;

  constructor(rate: number) {
    this.#rate = rate;
  }

  add(stamp: FrameTime): void {
    const count = this.#stamps.push(stamp);
    if (count < this.#thinAt) return;
    this.#stamps = this.#stamps.filter(
      ({ followsLoss }, i) => followsLoss || i % 2 === 0 || i > count / 2,
    );
    this.#thinAt = Math.max(MAX_STAMPS, this.#stamps.length * 1.25);
  }

  /** Gives NaN until the first timestamp has come. */
  timeOf(frame: number): number {
    const stamps = this.#stamps;
    let [low, high] = [0, stamps.length - 1];
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if (stamps[middle]!.frames <= frame) low = middle;
      else high = middle - 1;
    }
    const stamp = stamps[low];
    return stamp ? stamp.atMs + ((frame - stamp.frames) * 1000) / this.#rate : NaN;
  }
}
