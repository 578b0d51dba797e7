import { ECHO_FRAMES, ECHO_RATE } from '../../shared/echo-ring.js';
import { ClockSkew } from './clock-skew.js';
import type { SoundedMix } from './sounded-mix.js';

/**
 * The canceller finds an echo only if the reference comes first, and does best from about here. The
 * clocks' errors all add to the lead, and a longer one would hold the microphone up.
 */
const LEAD_MS = 21;

/** Each jump makes the canceller learn the room again, so the clocks may part by this much first. */
const MAX_QUIET_ERROR_MS = 3;
const MAX_ERROR_MS = 12;
/** A server's times scatter by more than the first of those, so it is their mean over this many blocks that counts. */
const MEAN_BLOCKS = 200;

/**
 * Reads an output's tape in step with a microphone, a little ahead of what that hears of it. The tape
 * is read at the microphone's pace, as an echo that slides gets past the canceller.
 */
export class EchoReference {
  /** Set by the caller: when the next block's first frame reached the microphone. */
  atMs = 0;

  readonly #sounded: SoundedMix;
  readonly #clocks = new ClockSkew();
  #mono = new Float32Array(0);
  /** The frame of the tape for the next block. */
  #position = NaN;
  #wasSilent = true;
  /** How far the clocks put the next block from there, and the mean of that. */
  #error = 0;
  #meanError = 0;
  /** Where the next block would be if it had never been moved or paced. */
  #evenPosition = 0;

  constructor(sounded: SoundedMix) {
    this.#sounded = sounded;
  }

  /** Places the next block, and says for how many milliseconds more the tape has to run before it is known. */
  place(): number {
    const { head, headMs, format, knownEnd } = this.#sounded;
    const framesPerMs = format.rate / 1000;
    const wanted = head + (this.atMs + LEAD_MS - headMs) * framesPerMs;
    if (!(Math.abs(wanted - this.#position) < MAX_ERROR_MS * framesPerMs)) {
      this.#position = this.#evenPosition = Math.round(wanted);
      this.#clocks.restart();
      this.#meanError = 0;
    } else if (this.#wasSilent && Math.abs(this.#meanError) > MAX_QUIET_ERROR_MS * framesPerMs) {
      this.#position += Math.round(this.#meanError);
      this.#meanError = 0;
    }
    this.#error = wanted - this.#position;
    const end = this.#position + (ECHO_FRAMES * format.rate) / ECHO_RATE + 2;
    return Math.max(Math.ceil((end - knownEnd) / framesPerMs), 0) | 0;
  }

  /** Writes the block that was placed. The canceller models only the band below 8 kHz, for which a cubic will do. */
  read(to: Float32Array, at: number): void {
    this.#followClocks();
    const step = (this.#sounded.format.rate / ECHO_RATE) * (1 + this.#clocks.skew);
    const start = Math.floor(this.#position) - 1;
    const frames = Math.ceil(ECHO_FRAMES * step) + 4;
    if (this.#mono.length < frames) this.#mono = new Float32Array(2 * frames);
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
    this.#meanError += (this.#error - this.#meanError) / MEAN_BLOCKS;
    this.#position += ECHO_FRAMES * step;
  }

  /** The tape of an idle output goes by the system's clock, and so tells nothing of the card's. */
  #followClocks(): void {
    const { format, isFlowing } = this.#sounded;
    const blockFrames = (ECHO_FRAMES * format.rate) / ECHO_RATE;
    this.#clocks.offset = (this.#position + this.#error - this.#evenPosition) / blockFrames;
    this.#evenPosition += blockFrames;
    if (isFlowing) this.#clocks.add();
    else this.#clocks.restart();
  }
}
