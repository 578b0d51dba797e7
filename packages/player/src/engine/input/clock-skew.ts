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
  #count = 0;
  #first = 0;
  // Sums of the offsets, of each times its count, and of their squares.
  #sum = 0;
  #moment = 0;
  #squares = 0;

  /** Call when the offset may have jumped. What has been learnt is kept. */
  restart(): void {
    this.#count = this.#sum = this.#moment = this.#squares = 0;
  }

  add(): void {
    if (this.#count === MAX_POINTS) this.restart();
    if (this.#count === 0) this.#first = this.offset;
    const y = this.offset - this.#first;
    this.#sum += y;
    this.#moment += y * this.#count;
    this.#squares += y * y;
    const n = ++this.#count;
    if (n < MIN_POINTS) return;

    const covariance = this.#moment / n - ((n - 1) / 2) * (this.#sum / n);
    const slope = covariance / ((n * n - 1) / 12);
    const scatter = this.#squares / n - (this.#sum / n) ** 2 - slope * covariance;
    const doubt = (SURENESS * Math.sqrt(Math.max(scatter, 0))) / n;
    const isRefuted = Math.abs(slope - this.skew) > doubt + this.#doubt;
    if (doubt >= this.#doubt && !isRefuted) return;
    this.#doubt = doubt;
    this.skew = Math.abs(slope) > doubt && Math.abs(slope) < MAX_SKEW ? slope : 0;
  }
}
