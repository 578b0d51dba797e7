import { framesIn } from '@wavepipe/core';
import type { Address } from './kernels.js';
import type { Workspace } from './workspace.js';

/** The hold outlasts a cycle of the lowest tone, so that the gain does not follow the waveform. */
const HOLD_MS = 50;
const RELEASE_MS = 150;

/**
 * Turns an overloaded mix down instead of clipping it. It does not look ahead, so it adds no delay,
 * and audio that stays in range passes bit for bit.
 */
export class Limiter {
  readonly #workspace: Workspace;
  readonly #state: Address;
  readonly #channels: number;
  readonly #holdFrames: number;
  readonly #releaseFrames: number;

  constructor(workspace: Workspace, rate: number, channels: number) {
    this.#workspace = workspace;
    this.#state = workspace.allocate(8);
    this.#channels = channels;
    this.#holdFrames = framesIn(HOLD_MS, rate);
    this.#releaseFrames = framesIn(RELEASE_MS, rate);
    this.reset();
  }

  apply(samples: Address, frames: number): void {
    const { kernels } = this.#workspace;
    kernels.limit(
      samples,
      this.#channels,
      frames,
      this.#state,
      this.#holdFrames,
      this.#releaseFrames,
    );
  }

  /** Goes back to full gain. */
  reset(): void {
    this.#workspace.floats[this.#state >> 2] = 1;
  }

  free(): void {
    this.#workspace.free(this.#state);
  }
}
