/** Past this many stamps, every other one of the older half is forgotten, unless it follows a loss. */
const MAX_STAMPS = 8192;

interface Stamp {
  readonly frames: number;
  readonly atMs: number;
  readonly followsLoss: boolean;
}

/** When each frame of a recording was spoken, from the stamps that date some of them. */
export class FrameTimes {
  readonly #rate: number;
  #stamps: Stamp[] = [];
  #thinAt = MAX_STAMPS;

  constructor(rate: number) {
    this.#rate = rate;
  }

  add(stamp: Stamp): void {
    const count = this.#stamps.push(stamp);
    if (count < this.#thinAt) return;
    this.#stamps = this.#stamps.filter(
      ({ followsLoss }, i) => followsLoss || i % 2 === 0 || i > count / 2,
    );
    this.#thinAt = Math.max(MAX_STAMPS, this.#stamps.length * 1.25);
  }

  /** NaN before the first stamp has come. */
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
