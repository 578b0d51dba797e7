import { ECHO_FRAMES, ECHO_RATE } from '../../shared/echo-ring.js';
import type { SoundedMix } from './sounded-mix.js';

/** The canceller finds an echo only if the reference comes first, and does best from about here. */
const LEAD_MS = 20;
/** Behind a server the clocks are rougher, and the mix is known further ahead, so the lead is longer. */
const MAX_EXTRA_LEAD_MS = 10;

/** Each jump makes the canceller learn the room again, so the clocks may part by this much first. */
const MAX_QUIET_ERROR_MS = 3;
const MAX_ERROR_MS = 9;

/** Reads an output's tape in step with a microphone, a little ahead of what that hears of it. */
export class EchoReference {
  /** Set by the caller: when the next block's first frame reached the microphone. */
  atMs = 0;

  readonly #sounded: SoundedMix;
  #mono = new Float32Array(0);
  /** The frame of the tape for the next block. */
  #position = NaN;
  #wasSilent = true;

  constructor(sounded: SoundedMix) {
    this.#sounded = sounded;
  }

  /** Places the next block, and says for how many milliseconds more the tape has to run before it is known. */
  place(): number {
    const { head, headMs, format, lagFrames, knownEnd } = this.#sounded;
    const framesPerMs = format.rate / 1000;
    const leadMs = LEAD_MS + Math.min(lagFrames / framesPerMs, MAX_EXTRA_LEAD_MS);
    const wanted = head + (this.atMs + leadMs - headMs) * framesPerMs;
    const limitMs = this.#wasSilent ? MAX_QUIET_ERROR_MS : MAX_ERROR_MS;
    if (!(Math.abs(wanted - this.#position) < limitMs * framesPerMs))
      this.#position = Math.round(wanted);
    const end = this.#position + (ECHO_FRAMES * format.rate) / ECHO_RATE + 2;
    return Math.max(Math.ceil((end - knownEnd) / framesPerMs), 0) | 0;
  }

  /** Writes the block that was placed. The canceller models only the band below 8 kHz, for which a cubic will do. */
  read(to: Float32Array, at: number): void {
    const step = this.#sounded.format.rate / ECHO_RATE;
    const start = Math.floor(this.#position) - 1;
    const frames = Math.ceil(ECHO_FRAMES * step) + 4;
    if (this.#mono.length < frames) this.#mono = new Float32Array(frames);
    const mono = this.#mono;
    this.#sounded.readMono(mono, start, frames);

    let isSilent = true;
    for (let i = 0, x = this.#position - start; i < ECHO_FRAMES; i++, x += step) {
      const index = x | 0;
      const t = x - index;
      const a = mono[index - 1]!;
      const b = mono[index]!;
      const c = mono[index + 1]!;
      const d = mono[index + 2]!;
      to[at + i] =
        b + 0.5 * t * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)));
      isSilent &&= b === 0;
    }
    this.#wasSilent = isSilent;
    this.#position += ECHO_FRAMES * step;
  }
}
