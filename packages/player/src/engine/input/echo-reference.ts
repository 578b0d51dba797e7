import { ECHO_FRAMES, ECHO_RATE } from '../../shared/echo-ring.js';
import { ClockSkew } from './clock-skew.js';
import type { HeardMix } from './heard-mix.js';

/**
 * How far the reference leads the microphone. The canceller finds an echo only if the reference
 * comes first, and does best from about this lead on. Timing errors only add to the lead, and a
 * longer one would delay the recording.
 */
const LEAD_MS = 21;

/**
 * How far the read position may drift before it jumps: during silence, and at any time. Each jump
 * makes the canceller learn the room again.
 */
const MAX_QUIET_ERROR_MS = 3;
const MAX_ERROR_MS = 12;
/**
 * A sound server's jitter exceeds MAX_QUIET_ERROR_MS, so that limit applies to a mean over this
 * many blocks.
 */
const MEAN_BLOCKS = 200;

/**
 * Makes an echo canceller's reference signal from what an output has played. It resamples that to
 * the microphone's clock, since the canceller misses an echo whose delay drifts.
 */
export class EchoReference {
  /** Set by the caller: when the next block's first frame reached the microphone. */
  atMs = 0;

  readonly #heard: HeardMix;
  readonly #skewEstimate = new ClockSkew();
  #mono = new Float32Array(0);
  /** The frame of the heard mix at which the next block starts. */
  #position = NaN;
  #wasSilent = true;
  /**
   * How many frames the timestamps put the next block after `#position`, and the running mean of
   * that.
   */
  #error = 0;
  #meanError = 0;
  /** Where the next block would start with no correction for skew and no small jumps. */
  #nominalPosition = 0;

  constructor(heard: HeardMix) {
    this.#heard = heard;
  }

  /**
   * Chooses where the next block starts. Returns the milliseconds until its audio is known, or 0.
   */
  place(): number {
    const { head, headMs, format, knownEnd } = this.#heard;
    const framesPerMs = format.rate / 1000;
    const wanted = head + (this.atMs + LEAD_MS - headMs) * framesPerMs;
    if (!(Math.abs(wanted - this.#position) < MAX_ERROR_MS * framesPerMs)) {
      this.#position = this.#nominalPosition = Math.round(wanted);
      this.#skewEstimate.restart();
      this.#meanError = 0;
    } else if (this.#wasSilent && Math.abs(this.#meanError) > MAX_QUIET_ERROR_MS * framesPerMs) {
      this.#position += Math.round(this.#meanError);
      this.#meanError = 0;
    }
    this.#error = wanted - this.#position;
    const end = this.#position + (ECHO_FRAMES * format.rate) / ECHO_RATE + 2;
    return Math.max(Math.ceil((end - knownEnd) / framesPerMs), 0) | 0;
  }

  /**
   * Writes the block that `place` chose. Cubic interpolation is enough, since the canceller models
   * only the band below 8 kHz.
   */
  read(to: Float32Array, at: number): void {
    this.#measureSkew();
    const step = (this.#heard.format.rate / ECHO_RATE) * (1 + this.#skewEstimate.skew);
    const start = Math.floor(this.#position) - 1;
    const frames = Math.ceil(ECHO_FRAMES * step) + 4;
    if (this.#mono.length < frames) this.#mono = new Float32Array(2 * frames);
    const mono = this.#mono;
    this.#heard.readMono(mono, start, frames);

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

  /**
   * Feeds the skew estimate. An idle output is timed by the system's clock, so it gives no points.
   */
  #measureSkew(): void {
    const { format, isPlaying } = this.#heard;
    const blockFrames = (ECHO_FRAMES * format.rate) / ECHO_RATE;
    this.#skewEstimate.offset =
      (this.#position + this.#error - this.#nominalPosition) / blockFrames;
    this.#nominalPosition += blockFrames;
    if (isPlaying) this.#skewEstimate.add();
    else this.#skewEstimate.restart();
  }
}
