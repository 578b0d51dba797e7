import type { Address, Workspace } from '@wavepipe/pcm';
import type { MixClock } from '../mix/mix-clock.js';

/**
 * The mix from the frame being heard to the last one mixed. Keeping it lets a stop replay just a
 * fade, and lets a new device go on from where the old one fell silent.
 */
export class UnheardMix {
  /** How many frames it holds, and how many of those the device has been given. */
  length = 0;
  sent = 0;
  /** Is shown the frames that have been heard, just before they are let go. */
  listener: { keep(frames: number): void } | undefined;

  readonly #workspace: Workspace;
  readonly #clock: MixClock;
  #memory: Address = 0;
  #capacityBytes = 0;
  #startBytes = 0;

  constructor(workspace: Workspace, clock: MixClock) {
    this.#workspace = workspace;
    this.#clock = clock;
  }

  /** Makes room for the clock's format and buffer, keeping what it holds. This alone allocates. */
  fit(): void {
    const { bufferFrames, periodFrames } = this.#clock;
    const wanted = 2 * this.#bytesIn(Math.max(bufferFrames, this.length) + 2 * periodFrames);
    if (wanted <= this.#capacityBytes) return;
    const old = this.#memory;
    this.#moveTo(this.#workspace.allocate(wanted));
    this.#workspace.free(old);
    this.#capacityBytes = wanted;
  }

  /** The address of the frame that lies `frames` after the one being heard. */
  addressAt(frames: number): Address {
    return this.#memory + this.#startBytes + this.#bytesIn(frames);
  }

  /** Adds frames of silence, and returns their address. */
  append(frames: number): Address {
    if (this.#startBytes + this.#bytesIn(this.length + frames) > this.#capacityBytes)
      this.#moveTo(this.#memory);
    const address = this.addressAt(this.length);
    this.#workspace.bytes.fill(0, address, address + this.#bytesIn(frames));
    this.length += frames;
    return address;
  }

  /** Adds frames of silence that no voice had a part in. */
  pad(frames: number): void {
    this.append(frames);
    this.#clock.frame += frames;
  }

  /** Whether the frame that lies `frames` after the one being heard is silent. */
  isSilentAt(frames: number): boolean {
    const { floats } = this.#workspace;
    const at = this.addressAt(frames) >> 2;
    for (let i = 0; i < this.#clock.channels; i++) if (floats[at + i] !== 0) return false;
    return true;
  }

  /** Lets go of frames that have been heard. */
  retire(frames: number): void {
    this.listener?.keep(frames);
    this.#startBytes += this.#bytesIn(frames);
    this.length -= frames;
    this.sent -= frames;
    this.#clock.heardFrame += frames;
  }

  /** Keeps only the first `frames`, and takes the clock back with it. */
  truncate(frames: number): void {
    const clock = this.#clock;
    this.length = frames;
    this.sent = Math.min(this.sent, frames);
    clock.frame = clock.heardFrame + frames;
    clock.soundEnd = Math.min(clock.soundEnd, clock.frame);
  }

  /** Fades its last `frames`, to silence at the very last. */
  fadeOut(frames: number): void {
    const { floats } = this.#workspace;
    const { channels } = this.#clock;
    for (let frame = 0, at = this.addressAt(this.length - frames) >> 2; frame < frames; frame++) {
      const gain = (frames - 1 - frame) / frames;
      for (const end = at + channels; at < end; at++) floats[at]! *= gain;
    }
  }

  free(): void {
    this.#workspace.free(this.#memory);
  }

  #bytesIn(frames: number): number {
    return frames * this.#clock.channels * 4;
  }

  #moveTo(memory: Address): void {
    this.#workspace.bytes.copyWithin(memory, this.addressAt(0), this.addressAt(this.length));
    this.#memory = memory;
    this.#startBytes = 0;
  }
}
