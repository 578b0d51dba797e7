import type { Address, Format, Workspace } from '@wavepipe/pcm';
import type { MixBus } from '../output/mix-bus.js';
import { isAudible } from '../output/unheard-mix.js';

/** How much of the past the ring buffer holds. */
const KEPT_MS = 2000;
/**
 * If a running device's audio is heard this much later than expected, silence is inserted before
 * it.
 */
const MIN_BREAK_MS = 30;
/**
 * A running device that shows no progress is given this long before it counts as silent. It may
 * have started without reporting it yet.
 */
const MAX_WAIT_MS = 400;

/**
 * A ring buffer of what an output has really played, including the silence between sounds. Frames
 * enter it as they are heard, so it holds nothing that a flush dropped. It allocates only when the
 * format changes.
 */
export class HeardMix {
  format: Format = { rate: 0, channels: 0, encoding: 'f32le' };
  /** The frame that was being heard at `headMs`. */
  head = 0;
  headMs: number;
  /** The capacity of the ring buffer, in frames. */
  length = 0;
  /**
   * Whether the device is playing, so that the frames sent to it are the ones that follow `head`.
   */
  isPlaying = false;
  /** While the output is idle, the least number of frames before a new sound could be heard. */
  lagFrames = 0;

  readonly #bus: MixBus;
  readonly #workspace: Workspace;
  #memory: Address = 0;

  constructor(bus: MixBus, workspace: Workspace, nowMs: number) {
    this.#bus = bus;
    this.#workspace = workspace;
    this.headMs = nowMs;
    this.#fit(bus.clock.rate || 48000, bus.clock.channels || 2);
  }

  /** The audio is known up to this frame, which lies in the future. */
  get knownEnd(): number {
    return this.head + (this.isPlaying ? this.#bus.unheard.sent : this.lagFrames);
  }

  /** The address of a frame before `head`. The buffer wraps at every multiple of `length`. */
  addressOf(frame: number): Address {
    return this.#memory + (frame % this.length) * this.format.channels * 4;
  }

  /**
   * Writes the frames from `start` on as mono. Frames that are not known are written as silence.
   */
  readMono(to: Float32Array, start: number, frames: number): void {
    const { floats } = this.#workspace;
    const { unheard } = this.#bus;
    const { channels } = this.format;
    const end = this.head + (this.isPlaying ? unheard.sent : 0);
    const first = Math.max(this.head - this.length, 0);
    for (let i = 0, frame = start; i < frames; i++, frame++) {
      let sum = 0;
      if (frame >= first && frame < end) {
        const at =
          (frame < this.head ? this.addressOf(frame) : unheard.addressAt(frame - this.head)) >> 2;
        for (let channel = 0; channel < channels; channel++) sum += floats[at + channel]!;
      }
      to[i] = sum / channels;
    }
  }

  /**
   * Searches the frames from `start` up to `end`, both counted from `head`. Returns where the last
   * sound among them ends, or `start` if there is none. Frames that have been sent to a device that
   * reports no progress yet are taken to follow `head` at once.
   */
  soundEnd(start: number, end: number): number {
    const { floats } = this.#workspace;
    const { unheard } = this.#bus;
    const first = Math.max(start, -this.head);
    for (let frame = Math.min(end, unheard.sent) - 1; frame >= first; frame--) {
      const address = frame < 0 ? this.addressOf(this.head + frame) : unheard.addressAt(frame);
      if (isAudible(floats, address, this.format.channels)) return frame + 1;
    }
    return start;
  }

  /** Appends the first `frames` of the unheard mix, which have just been heard. */
  keep(frames: number): void {
    const { clock, unheard } = this.#bus;
    if (clock.rate !== this.format.rate || clock.channels !== this.format.channels)
      this.#fit(clock.rate, clock.channels);
    const missing = Math.round(((clock.nowMs - this.headMs) * clock.rate) / 1000) - frames;
    if (missing > (this.isPlaying ? clock.framesIn(MIN_BREAK_MS) : 0)) this.#append(0, missing);
    this.#append(unheard.addressAt(0), frames);
    this.headMs = clock.nowMs;
    this.isPlaying = true;
  }

  /** Appends silence while nothing plays. Call it after each pass of the output. */
  step(): void {
    const { clock, unheard, isRunning } = this.#bus;
    const { rate } = this.format;
    const quietMs = clock.nowMs - this.headMs - (isRunning ? MAX_WAIT_MS : 0);
    if (quietMs <= 0 && isRunning) return;
    this.isPlaying = false;
    if (!isRunning) this.lagFrames = clock.rate === rate ? unheard.sent : 0;
    const frames = Math.max(Math.floor((quietMs * rate) / 1000), 0);
    this.#append(0, frames);
    this.headMs += (frames * 1000) / rate;
  }

  free(): void {
    this.#workspace.free(this.#memory);
  }

  #fit(rate: number, channels: number): void {
    this.free();
    this.format = { rate, channels, encoding: 'f32le' };
    this.length = Math.ceil((rate * KEPT_MS) / 1000);
    this.#memory = this.#workspace.allocate(this.length * channels * 4);
  }

  /** Appends frames from an address, or silence if the address is 0. */
  #append(from: Address, frames: number): void {
    const { bytes } = this.#workspace;
    const frameBytes = this.format.channels * 4;
    for (let done = 0; done < frames;) {
      const count = Math.min(frames - done, this.length - (this.head % this.length));
      const to = this.addressOf(this.head);
      if (from) bytes.copyWithin(to, from + done * frameBytes, from + (done + count) * frameBytes);
      else bytes.fill(0, to, to + count * frameBytes);
      this.head += count;
      done += count;
    }
  }
}
