import type { Address } from './kernels.js';
import type { Workspace } from './workspace.js';

// This filter is flat within 0.1 dB up to 90% of the lower Nyquist frequency, and 120 dB down from
// 100% on.
const TAPS = 144;
const CUTOFF = 0.9405;
const KAISER_BETA = 13;

/**
 * A row holds the coefficients for one phase, which is a fractional delay. With this many rows per
 * frame, cubic interpolation between rows has an error of about -150 dB.
 */
const ROWS = 64;

/**
 * A table with a row for every phase is three times as fast, and is used if it fits in this size.
 */
const MAX_EXACT_BYTES = 512 * 1024;

/** The length of the filter for input that comes `ratio` times as fast as the output. */
export function tapsFor(ratio: number): number {
  return Math.ceil((TAPS * Math.max(ratio, 1)) / 16) * 16;
}

const caches = new WeakMap<Workspace, Map<string, Filter>>();

/** The tables of one low-pass filter, shared by all the resamplers that need it. */
export class Filter {
  readonly taps: number;
  readonly rows: number;
  readonly table: Address;
  readonly spareRow: Address;
  /** A row for each of `phases` phases, or 0 if there are too many. */
  readonly exactTable: Address = 0;

  readonly #workspace: Workspace;
  readonly #forget: () => void;
  #users = 0;

  /**
   * Returns a shared filter. Pair each call with `release`. `phases` is 0 if the ratio can vary.
   */
  static acquire(workspace: Workspace, ratio: number, phases: number): Filter {
    const cache = caches.get(workspace) ?? new Map<string, Filter>();
    caches.set(workspace, cache);
    const narrowing = Math.max(ratio, 1);
    const key = `${narrowing} ${phases}`;
    const filter =
      cache.get(key) ?? new Filter(workspace, narrowing, phases, () => cache.delete(key));
    cache.set(key, filter);
    filter.#users++;
    return filter;
  }

  private constructor(workspace: Workspace, narrowing: number, phases: number, forget: () => void) {
    this.#workspace = workspace;
    this.#forget = forget;
    this.taps = tapsFor(narrowing);
    this.rows = Math.ceil(ROWS / narrowing);

    const { kernels } = workspace;
    const rowBytes = this.taps * 4;
    this.table = workspace.allocate((this.rows + 3) * rowBytes);
    this.spareRow = workspace.allocate(rowBytes);
    kernels.designFilter(this.table, this.rows, this.taps, CUTOFF / narrowing, KAISER_BETA);

    if (phases === 0 || phases * rowBytes > MAX_EXACT_BYTES) return;
    this.exactTable = workspace.allocate(phases * rowBytes);
    for (let phase = 0; phase < phases; phase++) {
      const row = this.exactTable + phase * rowBytes;
      kernels.blendRow(row, this.table, this.rows, this.taps, phase / phases);
    }
  }

  release(): void {
    if (--this.#users > 0) return;
    this.#forget();
    for (const address of [this.table, this.spareRow, this.exactTable])
      this.#workspace.free(address);
  }
}
