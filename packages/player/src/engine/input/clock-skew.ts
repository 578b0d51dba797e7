/** A fit needs MIN_POINTS to be used, and starts again at MAX_POINTS. */
const MIN_POINTS = 300;
const MAX_POINTS = 6000;
/**
 * The fitted line must rise by this many times the scatter around it. A single jump in otherwise
 * constant offsets gives a ratio of 6, and must not be taken for a drift.
 */
const MIN_SIGNIFICANCE = 10;
/** The clocks of two sound cards never differ by more than this, so a steeper fit is ignored. */
const MAX_SKEW = 0.001;

/**
 * Estimates how much faster one clock runs than another, by a least-squares fit to their offset.
 * `skew` stays 0 until the slope is certain, since following a sound server's jitter would be worse
 * than the drift.
 */
export class ClockSkew {
  /**
   * The offset between the clocks, in units of the interval between points. Set it before `add`.
   */
  offset = 0;
  skew = 0;

  /** The margin of error of `skew`. */
  #margin = Infinity;
  // The current run, which is the points since the last `restart`.
  #count = 0;
  #first = 0;
  #sum = 0;
  // Sums over all runs, each taken about its own mean. One run is often too short to show a drift.
  // A point's x is its number in its run, and its y is its offset.
  #points = 0;
  #longest = 0;
  #xx = 0;
  #xy = 0;
  #yy = 0;

  /**
   * Starts a new run, with the same slope but its own intercept. Call it when the offset may have
   * jumped.
   */
  restart(): void {
    this.#count = this.#sum = 0;
  }

  add(): void {
    if (this.#points === MAX_POINTS) {
      this.restart();
      this.#points = this.#longest = this.#xx = this.#xy = this.#yy = 0;
    }
    if (this.#count === 0) this.#first = this.offset;
    const y = this.offset - this.#first;
    const n = ++this.#count;
    // Welford's update. The mean of the counts before this one is (n - 2) / 2.
    const dx = n / 2;
    const dy = n > 1 ? y - this.#sum / (n - 1) : 0;
    const weight = (n - 1) / n;
    this.#sum += y;
    this.#xx += weight * dx * dx;
    this.#xy += weight * dx * dy;
    this.#yy += weight * dy * dy;
    this.#longest = Math.max(this.#longest, n);
    if (++this.#points < MIN_POINTS || this.#xx === 0) return;

    const slope = this.#xy / this.#xx;
    const scatter = Math.max(this.#yy - slope * this.#xy, 0) / this.#points;
    const margin = MIN_SIGNIFICANCE * Math.sqrt((scatter * this.#longest) / (12 * this.#xx));
    const isRefuted = Math.abs(slope - this.skew) > margin + this.#margin;
    if (margin >= this.#margin && !isRefuted) return;
    this.#margin = margin;
    this.skew = Math.abs(slope) > margin && Math.abs(slope) < MAX_SKEW ? slope : 0;
  }
}
