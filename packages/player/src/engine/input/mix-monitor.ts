import type { Workspace } from '@wavepipe/pcm';
import type { ReadTime } from '../mix/mix-clock.js';
import type { MixBus } from '../output/mix-bus.js';
import { CapturedBlock } from './captured-block.js';
import { HeardMix } from './heard-mix.js';
import type { Tap } from './tap.js';

/** How often the taps get silence while the output is idle. */
const PERIOD_MS = 20;

/**
 * Keeps what one output has played, and gives it to the taps that record the mix. Echo cancellation
 * and `muteWhilePlaying` read it too.
 */
export class MixMonitor {
  readonly heard: HeardMix;
  readonly taps: Tap[] = [];
  /** How many recordings need the monitor. */
  users = 0;

  readonly #bus: MixBus;
  readonly #capture = new CapturedBlock();
  /** The frame of the heard mix up to which the taps have been given audio. */
  #servedFrame = 0;

  constructor(bus: MixBus, workspace: Workspace, readTime: ReadTime) {
    const now = { nowMs: 0 };
    readTime(now);
    this.#bus = bus;
    this.heard = bus.unheard.listener = new HeardMix(bus, workspace, now.nowMs);
  }

  /** Call it after each pass of the output. Returns true if any handle must be notified. */
  step(): boolean {
    const { heard, taps } = this;
    const { clock } = this.#bus;
    const capture = this.#capture;
    heard.step();
    for (let i = 0; i < taps.length; i++) taps[i]!.poll(clock, true);

    capture.format = heard.format;
    capture.followsLoss = heard.head - this.#servedFrame > heard.length;
    this.#servedFrame = Math.max(this.#servedFrame, heard.head - heard.length);
    for (; this.#servedFrame < heard.head; this.#servedFrame += capture.frames) {
      capture.address = heard.addressOf(this.#servedFrame);
      capture.frames =
        Math.min(
          heard.head - this.#servedFrame,
          heard.length - (this.#servedFrame % heard.length),
        ) | 0;
      capture.atMs = heard.headMs - ((heard.head - this.#servedFrame) * 1000) / capture.format.rate;
      for (let i = 0; i < taps.length; i++) taps[i]!.take(capture);
      capture.followsLoss = false;
    }

    let shouldNotify = false;
    for (let i = 0; i < taps.length; i++) if (taps[i]!.publish()) shouldNotify = true;
    if (taps.length > 0) clock.wakeWithin(PERIOD_MS);
    return shouldNotify;
  }

  free(): void {
    this.#bus.unheard.listener = undefined;
    this.heard.free();
  }
}
