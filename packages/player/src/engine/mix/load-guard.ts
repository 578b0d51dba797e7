import type { Voice } from '../voice/voice.js';
import type { MixClock, ReadTime } from './mix-clock.js';

/** The share of real time that mixing may take. */
const MAX_BUSY = 0.85;
/** The capacity to assume until mixing has been timed, which a desktop core is known to manage. */
const FIRST_CAPACITY = 45_000;
/** A smaller load is safe on any machine, so it is not worth timing. */
const MIN_TIMED_LOAD = 1000;
/**
 * A lighter mix than this runs with cold caches and looks slow, so its timing may only raise the
 * capacity.
 */
const MIN_RELIABLE_BUSY = 0.4;
/**
 * Above this share of real time, each period is sent as soon as it is mixed, or the device would
 * underrun.
 */
const HEAVY_BUSY = 0.2;
/**
 * The capacity comes from the fastest of this many periods, since a preempted thread looks slow.
 */
const TIMED_PERIODS = 8;

const loadOf = (voice: Voice): number =>
  voice.isActive && voice.settings.share ? voice.source.load : 0;

/**
 * Keeps the cost of mixing within what the machine can do in real time. The cost is counted in the
 * units of a resampler's `load`, and only for active voices.
 */
export class LoadGuard {
  readonly #clock: MixClock;
  readonly #readTime: ReadTime;
  readonly #start = { nowMs: 0 };
  readonly #end = { nowMs: 0 };
  #load = 0;
  /** The load that this machine can mix in time. */
  #capacity = FIRST_CAPACITY;
  #periods = 0;
  #bestCapacity = 0;

  constructor(clock: MixClock, readTime: ReadTime) {
    this.#clock = clock;
    this.#readTime = readTime;
  }

  /**
   * The voices to remove because of overload, if any: the newest of the client with the highest
   * load. This is decided before mixing, so the other voices get no gap. It allocates only if there
   * are some.
   */
  excess(voices: readonly Voice[]): Voice[] | undefined {
    let load = 0;
    let limit = 2 ** 29;
    for (let i = 0; i < voices.length; i++) {
      const own = loadOf(voices[i]!);
      if (own === 0) continue;
      load += own;
      limit = Math.min(limit, voices[i]!.settings.share!.maxLoad || this.#capacity);
    }
    this.#load = Math.min(load, limit);
    return load > limit ? newestOfHeaviest(voices, load - limit) : undefined;
  }

  /** Call this before a period is mixed, and `endPeriod` after it. */
  beginPeriod(): void {
    if (this.#load >= MIN_TIMED_LOAD) this.#readTime(this.#start);
  }

  endPeriod(): void {
    const clock = this.#clock;
    clock.isHeavy = false;
    if (this.#load < MIN_TIMED_LOAD) return;
    this.#readTime(this.#end);
    const { rate, periodFrames } = clock;
    const busy = ((this.#end.nowMs - this.#start.nowMs) * rate) / (1000 * periodFrames);
    clock.mixedAtMs = this.#end.nowMs;
    clock.isHeavy = busy > HEAVY_BUSY;
    if (busy <= 0) return;
    const capacity = Math.min((this.#load * MAX_BUSY) / busy, 2 ** 29) | 0;
    this.#bestCapacity = Math.max(
      this.#bestCapacity,
      busy < MIN_RELIABLE_BUSY ? Math.max(capacity, this.#capacity) : capacity,
    );
    if (++this.#periods < TIMED_PERIODS) return;
    this.#capacity = this.#bestCapacity;
    this.#periods = this.#bestCapacity = 0;
  }
}

function newestOfHeaviest(voices: readonly Voice[], overload: number): Voice[] {
  const clients = new Map<number, { load: number; voices: Voice[] }>();
  for (const voice of voices.filter(loadOf)) {
    const id = voice.settings.share!.client;
    const client = clients.get(id) ?? { load: 0, voices: [] };
    clients.set(id, client);
    client.voices.push(voice);
    client.load += loadOf(voice);
  }

  const excess: Voice[] = [];
  const all = [...clients.values()];
  while (overload > 0) {
    const heaviest = all.reduce((most, client) => (client.load >= most.load ? client : most));
    const voice = heaviest.voices.pop()!;
    heaviest.load -= loadOf(voice);
    overload -= loadOf(voice);
    excess.push(voice);
  }
  return excess;
}
