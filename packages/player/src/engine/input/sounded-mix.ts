import type { Address, Format, Workspace } from '@wavepipe/pcm';
import type { MixBus } from '../output/mix-bus.js';

/** About this much of the past is kept. */
const KEPT_MS = 2000;
/** A running device whose sound comes this much later than it should has had a break. */
const MIN_BREAK_MS = 30;
/** One that gives no sound is waited for this long, as it may have started and not yet shown it. */
const MAX_WAIT_MS = 400;

/**
 * What an output has really sounded, as one unbroken tape with the silence between sounds. Frames
 * come to it as they are heard, so it has nothing that a stop took back. Past its `head` lies what
 * the device has been given. Only a new format allocates.
 */
export class SoundedMix {
  format: Format = { rate: 0, channels: 0, encoding: 'f32le' };
  /** The frame that was reaching the ear at `headMs`. */
  head = 0;
  headMs: number;
  /** How many frames it has room for. */
  length = 0;
  /** Whether the device is moving, so that what it has been given follows the head. */
  isFlowing = false;
  /** How long a sound that was started now would take to be heard, at the least. */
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

  /** The frame before which the tape is known. */
  get knownEnd(): number {
    return this.head + (this.isFlowing ? this.#bus.unheard.sent : this.lagFrames);
  }

  /** The address of a frame of the past. The tape wraps at a multiple of its length. */
  addressOf(frame: number): Address {
    return this.#memory + (frame % this.length) * this.format.channels * 4;
  }

  /** Mixes the frames from `start` down to mono. What is not known is silence. */
  readMono(to: Float32Array, start: number, frames: number): void {
    const { floats } = this.#workspace;
    const { unheard } = this.#bus;
    const { channels } = this.format;
    const end = this.head + (this.isFlowing ? unheard.sent : 0);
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

  /** Takes the first frames of the unheard mix, which have just been heard. */
  keep(frames: number): void {
    const { clock, unheard } = this.#bus;
    if (clock.rate !== this.format.rate || clock.channels !== this.format.channels)
      this.#fit(clock.rate, clock.channels);
    const missing = Math.round(((clock.nowMs - this.headMs) * clock.rate) / 1000) - frames;
    if (missing > (this.isFlowing ? clock.framesIn(MIN_BREAK_MS) : 0)) this.#append(0, missing);
    this.#append(unheard.addressAt(0), frames);
    this.headMs = clock.nowMs;
    this.isFlowing = true;
  }

  /** Call after each pass of the bus, to keep up with the clock while nothing sounds. */
  step(): void {
    const { clock, unheard, isRunning } = this.#bus;
    const { rate } = this.format;
    const quietMs = clock.nowMs - this.headMs - (isRunning ? MAX_WAIT_MS : 0);
    if (quietMs <= 0 && isRunning) return;
    this.isFlowing = false;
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

  /** With no address, it appends silence. */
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
