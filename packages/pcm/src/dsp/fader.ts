import type { Address } from './kernels.js';
import { Ramp } from './ramp.js';
import type { Workspace } from './workspace.js';

/** Adds one source to a mix, through the product of its gains. Allocates nothing. */
export class Fader {
  readonly left = new Ramp();
  readonly right = new Ramp();
  readonly fade = new Ramp();
  readonly duck = new Ramp();
  /** The largest sample added to the mix since the caller last set this to 0. */
  peak = 0;

  readonly #workspace: Workspace;

  constructor(workspace: Workspace) {
    this.#workspace = workspace;
  }

  /**
   * Adds interleaved frames to the mix at `to`. The source has `lanes` channels: 1, or `channels`.
   */
  mix(to: Address, channels: number, from: Address, lanes: number, frames: number): void {
    const { left, right, fade, duck } = this;
    const { kernels, floats, argumentScratch } = this.#workspace;
    const gains = argumentScratch >> 2;
    floats[gains + 4] = this.peak;

    for (let done = 0; done < frames;) {
      const count = left.straightFor(
        right.straightFor(fade.straightFor(duck.straightFor(frames - done))),
      );
      this.#storeGains(gains);
      left.advance(count);
      right.advance(count);
      fade.advance(count);
      duck.advance(count);
      this.#storeGains(gains + 2);
      kernels.mix(
        to + done * channels * 4,
        channels,
        from + done * lanes * 4,
        lanes,
        count,
        argumentScratch,
      );
      done += count;
    }
    this.peak = floats[gains + 4]!;
  }

  #storeGains(index: number): void {
    const { floats } = this.#workspace;
    const both = this.fade.value * this.duck.value;
    floats[index] = this.left.value * both;
    floats[index + 1] = this.right.value * both;
  }
}
