import type { Workspace } from '@wavepipe/pcm';
import type { ReadTime } from '../mix/mix-clock.js';
import type { MixBus } from '../output/mix-bus.js';
import { Capture } from './capture.js';
import { SoundedMix } from './sounded-mix.js';
import type { Tap } from './tap.js';

/** How often the silence of an idle output is given out. */
const PERIOD_MS = 20;

/** Listens to one output, for taps that record its mix and for echo paths. */
export class MixMonitor {
  readonly sounded: SoundedMix;
  readonly taps: Tap[] = [];

  readonly #bus: MixBus;
  readonly #capture = new Capture();
  #given = 0;

  constructor(bus: MixBus, workspace: Workspace, readTime: ReadTime) {
    const now = { nowMs: 0 };
    readTime(now);
    this.#bus = bus;
    this.sounded = bus.unheard.listener = new SoundedMix(bus, workspace, now.nowMs);
  }

  /** Call after each pass of the bus. Says whether any handle has news. */
  step(): boolean {
    const { sounded, taps } = this;
    const { clock } = this.#bus;
    const capture = this.#capture;
    sounded.step();
    for (let i = 0; i < taps.length; i++) taps[i]!.poll(clock, true);

    capture.format = sounded.format;
    capture.followsBreak = sounded.head - this.#given > sounded.length;
    this.#given = Math.max(this.#given, sounded.head - sounded.length);
    for (; this.#given < sounded.head; this.#given += capture.frames) {
      capture.address = sounded.addressOf(this.#given);
      capture.frames =
        Math.min(sounded.head - this.#given, sounded.length - (this.#given % sounded.length)) | 0;
      capture.atMs = sounded.headMs - ((sounded.head - this.#given) * 1000) / capture.format.rate;
      for (let i = 0; i < taps.length; i++) taps[i]!.take(capture);
      capture.followsBreak = false;
    }

    let hasNews = false;
    for (let i = 0; i < taps.length; i++) if (taps[i]!.publish()) hasNews = true;
    if (taps.length > 0) clock.wakeWithin(PERIOD_MS);
    return hasNews;
  }

  free(): void {
    this.#bus.unheard.listener = undefined;
    this.sounded.free();
  }
}
