import type { Address, Workspace } from '@wavepipe/pcm';
import type { MixClock } from '../mix/mix-clock.js';

/** About -70 dBFS, which is just above the silence of A-law, since that has no zero. */
const MIN_AUDIBLE = 0.0003;

/** Whether the frame of the mix at an address is more than digital silence. */
export function isAudible(floats: Float32Array, address: Address, channels: number): boolean {
  for (let i = 0; i < channels; i++)
    if (Math.abs(floats[(address >> 2) + i]!) > MIN_AUDIBLE) return true;
  return false;
}

/**
 * The mixed audio from the frame being heard to the last frame mixed. It is kept so that a flush
 * can rewind the device and resend only a fade, and a new device can continue where the old one
 * stopped.
 */
export class UnheardMix {
  /** How many frames are held, and how many of those have been sent to the device. */
  length = 0;
  sent = 0;
  /** When the last audible frame so far was heard. */
  lastSoundMs = -Infinity;
  /** Is told of frames that have been heard, just before they are dropped. */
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

  /**
   * Makes room for the clock's format and buffer, and keeps the contents. No other method
   * allocates.
   */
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

  /** Adds frames of silence to mix into, and returns their address. Call `commit` afterwards. */
  append(frames: number): Address {
    if (this.#startBytes + this.#bytesIn(this.length + frames) > this.#capacityBytes)
      this.#moveTo(this.#memory);
    const address = this.addressAt(this.length);
    this.#workspace.bytes.fill(0, address, address + this.#bytesIn(frames));
    this.length += frames;
    return address;
  }

  /** Moves the clock's `frame` past all that has been appended. */
  commit(): void {
    this.#clock.frame = this.#clock.heardFrame + this.length;
  }

  /** Adds frames of silence that no voice is mixed into. */
  pad(frames: number): void {
    this.append(frames);
    this.commit();
  }

  /** Counts the next `frames` as sent to the device. */
  markSent(frames: number): void {
    this.sent += frames;
  }

  /** Counts all but the first `frames` as not sent, because the device will not play them. */
  keepSent(frames: number): void {
    this.sent = Math.min(this.sent, frames);
  }

  /** Whether the frame that lies `frames` after the one being heard is silent. */
  isSilentAt(frames: number): boolean {
    const { floats } = this.#workspace;
    const at = this.addressAt(frames) >> 2;
    for (let i = 0; i < this.#clock.channels; i++) if (floats[at + i] !== 0) return false;
    return true;
  }

  /** Drops the first `frames`, which have been heard. */
  retire(frames: number): void {
    const { channels, rate } = this.#clock;
    let end = frames;
    while (end > 0 && !isAudible(this.#workspace.floats, this.addressAt(end - 1), channels)) end--;
    if (end > 0) this.lastSoundMs = this.#clock.nowMs - ((frames - end) * 1000) / rate;
    this.listener?.keep(frames);
    this.#startBytes += this.#bytesIn(frames);
    this.length -= frames;
    this.sent -= frames;
    this.#clock.heardFrame += frames;
  }

  /** Keeps only the first `frames`, and rewinds the clock to match. */
  truncate(frames: number): void {
    this.length = frames;
    this.keepSent(frames);
    this.commit();
    this.#clock.truncateSound();
  }

  /** Fades out the last `frames`, so that the very last one is silent. */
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
