/** A fit is believed from this many points on, and begun anew at the second count. */
const MIN_POINTS = 300;
const MAX_POINTS = 6000;
/** A rise must be this many times the scatter about its line. One step in a level line gives 6. */
const SURENESS = 10;
/** No two cards' clocks are further apart. */
const MAX_SKEW = 0.001;

/**
 * How much faster one clock runs than another, from a straight line through their difference. It
 * stays 0 until the line is beyond doubt, since following a server's scatter would be worse than drift.
 */
export class ClockSkew {
  /** Set by the caller before `add`: how far the clocks have parted, in the time between two points. */
  offset = 0;
  skew = 0;

  #doubt = Infinity;
  // Of this run.
  #count = 0;
  #first = 0;
  #sum = 0;
  // Of all runs, each about its own mean: one sentence alone is too short to show a drift.
  #points = 0;
  #longest = 0;
  #xx = 0;
  #xy = 0;
  #yy = 0;

  /** Call when the offset may have jumped. The next run is a new line of the same slope. */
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
    const doubt = SURENESS * Math.sqrt((scatter * this.#longest) / (12 * this.#xx));
    const isRefuted = Math.abs(slope - this.skew) > doubt + this.#doubt;
    if (doubt >= this.#doubt && !isRefuted) return;
    this.#doubt = doubt;
    this.skew = Math.abs(slope) > doubt && Math.abs(slope) < MAX_SKEW ? slope : 0;
  }
}
