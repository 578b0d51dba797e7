import type { Format, Workspace } from '@wavepipe/pcm';
import {
  ECHO_BLOCKS,
  ECHO_DELAY_MS,
  ECHO_FRAMES,
  ECHO_RATE,
  EchoRing,
} from '../../shared/echo-ring.js';
import type { MixClock } from '../mix/mix-clock.js';
import { CaptureConverter, type FrameSink } from './capture-converter.js';
import { CapturedBlock } from './captured-block.js';
import { EchoReference } from './echo-reference.js';
import type { HeardMix } from './heard-mix.js';
import type { Tap } from './tap.js';

const FORMAT: Format = { rate: ECHO_RATE, channels: 1, encoding: 'f32le' };

/**
 * The longest that a block of the microphone waits for its reference, if the output's progress is
 * unknown.
 */
const MAX_WAIT_MS = 80;

/**
 * Takes a microphone's audio through an echo canceller to its taps. It pairs each block with the
 * reference, which is what the output played, and passes cleaned blocks on. The canceller has its
 * own thread, which the audio thread never waits for.
 */
export class EchoPath implements FrameSink {
  readonly id: number;
  readonly taps: Tap[] = [];
  nextMs = 0;

  readonly #ring: EchoRing;
  readonly #workspace: Workspace;
  readonly #clock: MixClock;
  readonly #converter: CaptureConverter;
  readonly #reference: EchoReference;
  readonly #clean = new CapturedBlock();
  /** For each block of the ring, its time, and whether frames were lost before it. */
  readonly #times = new Float64Array(ECHO_BLOCKS);
  readonly #losses = new Uint8Array(ECHO_BLOCKS);
  // How many blocks have been filled from the microphone, and how many have been passed to the
  // taps.
  #filled: number;
  #passed: number;
  /** The frames in the block that is being filled. */
  #frames = 0;
  #followsLoss = true;

  constructor(
    id: number,
    ring: SharedArrayBuffer,
    channel: number | undefined,
    heard: HeardMix,
    workspace: Workspace,
    clock: MixClock,
  ) {
    this.id = id;
    this.#ring = new EchoRing(ring);
    this.#workspace = workspace;
    this.#clock = clock;
    this.#converter = new CaptureConverter(workspace, FORMAT, this, channel);
    this.#reference = new EchoReference(heard);
    this.#filled = this.#passed = this.#ring.submitted;
    this.#clean.format = FORMAT;
    this.#clean.frames = ECHO_FRAMES;
    this.#clean.address = workspace.allocate(ECHO_FRAMES * 4);
  }

  take(capture: CapturedBlock): void {
    if (capture.followsLoss) {
      this.#converter.end();
      this.#noteLoss();
    }
    const converter = this.#converter;
    converter.isSilent = true;
    converter.convert(capture, 0, capture.frames);
    for (let i = 0; i < this.taps.length; i++) this.taps[i]!.noteInput(capture, converter.isSilent);
  }

  put(frames: number): void {
    const { floats, encodedScratch } = this.#workspace;
    const { samples } = this.#ring;
    for (let done = 0; done < frames;) {
      if (((this.#filled - this.#passed) | 0) === ECHO_BLOCKS) {
        this.#noteLoss();
        break;
      }
      const count = Math.min(frames - done, ECHO_FRAMES - this.#frames);
      const to = this.#ring.microphoneAt(this.#filled) + this.#frames;
      const from = (encodedScratch >> 2) + done;
      // A single NaN would corrupt all of the canceller's later output.
      for (let i = 0; i < count; i++)
        samples[to + i] = Math.min(Math.max(floats[from + i]! || 0, -1), 1);
      done += count;
      if ((this.#frames += count) < ECHO_FRAMES) break;

      const slot = this.#filled & (ECHO_BLOCKS - 1);
      this.#times[slot] = this.nextMs + ((done - ECHO_FRAMES) * 1000) / ECHO_RATE;
      this.#losses[slot] = this.#followsLoss ? 1 : 0;
      this.#filled = (this.#filled + 1) | 0;
      this.#frames = 0;
      this.#followsLoss = false;
    }
    this.nextMs += (frames * 1000) / ECHO_RATE;
  }

  step(): void {
    this.#submit();
    const { floats } = this.#workspace;
    const { samples, cleaned } = this.#ring;
    const clean = this.#clean;
    for (; ((cleaned - this.#passed) | 0) > 0; this.#passed = (this.#passed + 1) | 0) {
      const slot = this.#passed & (ECHO_BLOCKS - 1);
      const from = this.#ring.microphoneAt(this.#passed);
      for (let i = 0; i < ECHO_FRAMES; i++) floats[(clean.address >> 2) + i] = samples[from + i]!;
      clean.atMs = this.#times[slot]! - ECHO_DELAY_MS;
      clean.followsLoss = this.#losses[slot] === 1;
      for (let i = 0; i < this.taps.length; i++) this.taps[i]!.take(clean);
    }
  }

  free(): void {
    this.#converter.free();
    this.#workspace.free(this.#clean.address);
  }

  /** Submits each filled block to the canceller, once its reference is known. */
  #submit(): void {
    const ring = this.#ring;
    const reference = this.#reference;
    for (let block = ring.submitted; block !== this.#filled; block = ring.submitted) {
      reference.atMs = this.#times[block & (ECHO_BLOCKS - 1)]!;
      const waitMs = reference.place();
      if (waitMs > 0 && this.#clock.nowMs - reference.atMs < MAX_WAIT_MS)
        return this.#clock.wakeWithin(waitMs);
      reference.read(ring.samples, ring.referenceAt(block));
      ring.submit();
    }
  }

  #noteLoss(): void {
    this.#frames = 0;
    this.#followsLoss = true;
  }
}
