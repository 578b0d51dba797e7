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
import { Capture } from './capture.js';
import { EchoReference } from './echo-reference.js';
import type { SoundedMix } from './sounded-mix.js';
import type { Tap } from './tap.js';

const FORMAT: Format = { rate: ECHO_RATE, channels: 1, encoding: 'f32le' };

/** The microphone waits no longer than this for an output that has not shown what it is doing. */
const MAX_WAIT_MS = 80;

/**
 * The way from a microphone through an echo canceller to its taps. The canceller has a thread of its
 * own, which is never waited for: this only pairs blocks up, and passes on those that are clean.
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
  readonly #clean = new Capture();
  /** For each block of the ring, its time, and whether frames were lost before it. */
  readonly #times = new Float64Array(ECHO_BLOCKS);
  readonly #breaks = new Uint8Array(ECHO_BLOCKS);
  // Counts of blocks: those that have the microphone's half, and those that the taps have had.
  #filled: number;
  #passed: number;
  /** The frames in the block that is being filled. */
  #frames = 0;
  #hasBroken = true;

  constructor(
    id: number,
    ring: SharedArrayBuffer,
    sounded: SoundedMix,
    workspace: Workspace,
    clock: MixClock,
  ) {
    this.id = id;
    this.#ring = new EchoRing(ring);
    this.#workspace = workspace;
    this.#clock = clock;
    this.#converter = new CaptureConverter(workspace, FORMAT, this);
    this.#reference = new EchoReference(sounded);
    this.#filled = this.#passed = this.#ring.offered;
    this.#clean.format = FORMAT;
    this.#clean.frames = ECHO_FRAMES;
    this.#clean.address = workspace.allocate(ECHO_FRAMES * 4);
  }

  take(capture: Capture): void {
    if (capture.followsBreak) {
      this.#converter.end();
      this.#break();
    }
    this.#converter.convert(capture, 0, capture.frames);
  }

  put(frames: number): void {
    const { floats, encodedScratch } = this.#workspace;
    const { samples } = this.#ring;
    for (let done = 0; done < frames;) {
      if (((this.#filled - this.#passed) | 0) === ECHO_BLOCKS) {
        this.#break();
        break;
      }
      const count = Math.min(frames - done, ECHO_FRAMES - this.#frames);
      const to = this.#ring.microphoneAt(this.#filled) + this.#frames;
      const from = (encodedScratch >> 2) + done;
      // One sample that is not a number would spoil all that the canceller gives from then on.
      for (let i = 0; i < count; i++)
        samples[to + i] = Math.min(Math.max(floats[from + i]! || 0, -1), 1);
      done += count;
      if ((this.#frames += count) < ECHO_FRAMES) break;

      const slot = this.#filled & (ECHO_BLOCKS - 1);
      this.#times[slot] = this.nextMs + ((done - ECHO_FRAMES) * 1000) / ECHO_RATE;
      this.#breaks[slot] = this.#hasBroken ? 1 : 0;
      this.#filled = (this.#filled + 1) | 0;
      this.#frames = 0;
      this.#hasBroken = false;
    }
    this.nextMs += (frames * 1000) / ECHO_RATE;
  }

  step(): void {
    this.#offer();
    const { floats } = this.#workspace;
    const { samples, cleaned } = this.#ring;
    const clean = this.#clean;
    for (; ((cleaned - this.#passed) | 0) > 0; this.#passed = (this.#passed + 1) | 0) {
      const slot = this.#passed & (ECHO_BLOCKS - 1);
      const from = this.#ring.microphoneAt(this.#passed);
      for (let i = 0; i < ECHO_FRAMES; i++) floats[(clean.address >> 2) + i] = samples[from + i]!;
      clean.atMs = this.#times[slot]! - ECHO_DELAY_MS;
      clean.followsBreak = this.#breaks[slot] === 1;
      for (let i = 0; i < this.taps.length; i++) this.taps[i]!.take(clean);
    }
  }

  free(): void {
    this.#converter.free();
    this.#workspace.free(this.#clean.address);
  }

  /** Gives the canceller each block whose reference is known. */
  #offer(): void {
    const ring = this.#ring;
    const reference = this.#reference;
    for (let block = ring.offered; block !== this.#filled; block = ring.offered) {
      reference.atMs = this.#times[block & (ECHO_BLOCKS - 1)]!;
      const waitMs = reference.place();
      if (waitMs > 0 && this.#clock.nowMs - reference.atMs < MAX_WAIT_MS)
        return this.#clock.wakeWithin(waitMs);
      reference.read(ring.samples, ring.referenceAt(block));
      ring.offer();
    }
  }

  #break(): void {
    this.#frames = 0;
    this.#hasBroken = true;
  }
}
