import type { Voice } from '../voice/voice.js';
import type { MixClock, ReadTime } from './mix-clock.js';

/** The share of real time that mixing may take. */
const MAX_BUSY = 0.85;
/** Until the mixing has been timed, the load that a desktop core is known to bear. */
const FIRST_CAPACITY = 45_000;
/** A smaller load is no danger on any machine, and is not worth the reading of a clock. */
const MIN_TIMED_LOAD = 1000;
/** A mix that is not near the limit is timed with cold caches, so it can only raise the limit. */
const MIN_TELLING_BUSY = 0.4;
/** Past this share of real time, the device cannot wait for several periods to be mixed. */
const HEAVY_BUSY = 0.2;
/** The quickest of this many periods counts, since a thread that is put aside looks slow. */
const TIMED_PERIODS = 8;

const loadOf = (voice: Voice): number =>
  voice.isActive && voice.settings.share ? voice.source.load : 0;

/** Keeps the mix's work within what can be done in time. Only voices that sound are load. */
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
   * The voices that must go, if any: the newest of whichever client asks the most. It is judged
   * before the mixing, so the others never hear of it. It allocates only when there are some.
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

  /** Call before and after a period is mixed. */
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
      busy < MIN_TELLING_BUSY ? Math.max(capacity, this.#capacity) : capacity,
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
