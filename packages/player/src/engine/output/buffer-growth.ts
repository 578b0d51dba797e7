const MAX_BUFFER_MS = 250;

/** How long a grown buffer must go without an underrun to be halved: at first, and at most. */
const QUIET_MS = 10_000;
const MAX_QUIET_MS = 320_000;

/** Doubles an output's buffer at each underrun, and halves it again after each quiet spell. */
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

  /** Call at an underrun, with the size that the buffer has. Says whether it should grow. */
  grow(presentMs: number): boolean {
    // A machine that could not do with less is left in peace for longer.
    if (this.#hasShrunk) this.#quietMs = Math.min(2 * this.#quietMs, MAX_QUIET_MS);
    this.#hasShrunk = false;
    this.#changedAtMs = this.#clock.nowMs;
    const grownMs = Math.min(2 * presentMs, MAX_BUFFER_MS);
    if (grownMs <= Math.max(presentMs, this.bufferMs)) return false;
    this.#firstMs ||= presentMs;
    this.bufferMs = grownMs;
    return true;
  }

  /** Says whether it is time for the buffer to shrink. */
  shrink(): boolean {
    const { nowMs } = this.#clock;
    if (this.bufferMs <= this.#firstMs || nowMs - this.#changedAtMs < this.#quietMs) return false;
    this.bufferMs = Math.max(this.bufferMs / 2, this.#firstMs);
    this.#changedAtMs = nowMs;
    return (this.#hasShrunk = true);
  }
}
