const MAX_BUFFER_MS = 250;

/**
 * How long a grown buffer must go without an underrun before it is halved: at first, and at most.
 */
const QUIET_MS = 10_000;
const MAX_QUIET_MS = 320_000;

/** Doubles an output's buffer at each underrun, and halves it after each long time without one. */
export class BufferGrowth {
  /** The size that the buffer should have; 0 until it has first grown. */
  bufferMs = 0;

  readonly #clock: { readonly nowMs: number };
  #firstMs = 0;
  #quietMs = QUIET_MS;
  #changedAtMs = 0;
  #hasShrunk = false;

  constructor(clock: { readonly nowMs: number }) {
    this.#clock = clock;
  }

  /**
   * Call it at an underrun, with the buffer's current size. Returns true if the buffer should grow.
   */
  grow(presentMs: number): boolean {
    // The last shrink led to an underrun, so wait longer before the next.
    if (this.#hasShrunk) this.#quietMs = Math.min(2 * this.#quietMs, MAX_QUIET_MS);
    this.#hasShrunk = false;
    this.#changedAtMs = this.#clock.nowMs;
    const grownMs = Math.min(2 * presentMs, MAX_BUFFER_MS);
    if (grownMs <= Math.max(presentMs, this.bufferMs)) return false;
    this.#firstMs ||= presentMs;
    this.bufferMs = grownMs;
    return true;
  }

  /** Halves `bufferMs` and returns true, if it is time for that. */
  shrink(): boolean {
    const { nowMs } = this.#clock;
    if (this.bufferMs <= this.#firstMs || nowMs - this.#changedAtMs < this.#quietMs) return false;
    this.bufferMs = Math.max(this.bufferMs / 2, this.#firstMs);
    this.#changedAtMs = nowMs;
    return (this.#hasShrunk = true);
  }
}
