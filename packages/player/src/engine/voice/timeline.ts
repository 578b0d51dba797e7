import type { MixClock } from '../mix/mix-clock.js';
import type { VoiceSource } from './voice-source.js';

/** A part of the mix in which one voice sounded continuously, at one ratio. */
class Span {
  mixStart = 0;
  mixEnd = 0;
  sourceStart = 0;
  sourceEnd = 0;
  /** How many of the voice's frames were dropped before this span. */
  dropped = 0;
  /** How many of the voice's frames go into one frame of the mix. */
  ratio = 0;
}

/** The initial size of the ring of spans, which is seldom outgrown. */
const FIRST_SPANS = 8;

/** Whether two ratios are close enough for a position to be extrapolated across the change. */
export const isSameRatio = (a: number, b: number): boolean => Math.abs(a - b) <= 0.02 * a;

/** Maps frames of the unheard mix to one voice's own frames, which gives the voice's position. */
export class Timeline {
  // The results of `locate`. `heard` is the voice's position, in its own frames.
  heard = 0;
  droppedBeforeHeard = 0;
  /** How many frames of the mix are left until the voice is heard, or 0 while it is. */
  silentFor = 0;
  /** How many of the voice's frames go into one frame of the mix. */
  ratio = 0;
  /** The voice's frame at which its mixed sound ends, has a gap or changes ratio. */
  until = 0;

  readonly #clock: MixClock;
  readonly #source: VoiceSource;
  #spans = Array.from({ length: FIRST_SPANS }, () => new Span());
  #first = 0;
  #count = 0;
  #ratioChanged = false;
  /** The voice's frame at the end of the last span. */
  #placed = 0;

  constructor(source: VoiceSource, clock: MixClock) {
    this.#source = source;
    this.#clock = clock;
  }

  /** How many of the voice's frames have been mixed. */
  get mixed(): number {
    return this.#source.usedFrames;
  }

  /** Whether all that was mixed has been heard. */
  get isEmpty(): boolean {
    return this.#count === 0;
  }

  noteRatioChange(): void {
    this.#ratioChanged = true;
  }

  /** Records that what the source has just used became `frames` of this period, from `offset` on. */
  add(offset: number, frames: number): void {
    const { usedFrames, droppedFrames } = this.#source;
    const start = this.#clock.frame + offset;
    let span = this.#at(Math.max(this.#count - 1, 0));
    const continues = this.#count > 0 && span.mixEnd === start && span.dropped === droppedFrames;
    // A new speed takes effect partway through a period. A difference of up to two frames is only
    // rounding.
    const keepsRatio = Math.abs(usedFrames - this.#placed - span.ratio * frames) <= 2;
    if (!continues || !keepsRatio || this.#ratioChanged) {
      if (this.#count === this.#spans.length) this.#grow();
      span = this.#at(this.#count++);
      span.mixStart = start;
      span.sourceStart = this.#placed;
      span.dropped = droppedFrames;
    }
    this.#ratioChanged = false;
    span.mixEnd = start + frames;
    span.sourceEnd = this.#placed = usedFrames;
    span.ratio = (span.sourceEnd - span.sourceStart) / (span.mixEnd - span.mixStart);
  }

  /** Finds the frame that is being heard. */
  locate(): void {
    const { heardFrame } = this.#clock;
    while (this.#count > 0 && this.#at(0).mixEnd <= heardFrame) {
      this.#first = (this.#first + 1) % this.#spans.length;
      this.#count--;
    }
    if (this.#count === 0) {
      this.heard = this.until = this.#placed = this.mixed;
      this.droppedBeforeHeard = this.#source.droppedFrames;
      this.silentFor = this.ratio = 0;
      return;
    }

    let span = this.#at(0);
    this.ratio = span.ratio;
    this.silentFor = Math.max(span.mixStart - heardFrame, 0);
    const passed = Math.floor(Math.max(heardFrame - span.mixStart, 0) * span.ratio);
    this.heard = Math.max(this.heard, span.sourceStart + passed);
    this.droppedBeforeHeard = span.dropped;
    for (let i = 1; i < this.#count; i++) {
      const next = this.#at(i);
      if (next.mixStart !== span.mixEnd || !isSameRatio(this.ratio, next.ratio)) break;
      span = next;
    }
    this.until = span.sourceEnd;
  }

  /** Forgets everything from the clock's `frame` on, after the mix has been rewound to there. */
  truncate(): void {
    const { frame } = this.#clock;
    for (; this.#count > 0; this.#count--) {
      const span = this.#at(this.#count - 1);
      if (span.mixEnd <= frame) break;
      const kept = Math.max(frame - span.mixStart, 0);
      this.#placed = span.sourceEnd = Math.max(
        span.sourceStart + Math.round(kept * span.ratio),
        this.heard,
      );
      span.mixEnd = frame;
      if (kept > 0) break;
    }
    this.#source.rewind(this.mixed - this.#placed);
  }

  #grow(): void {
    const { length } = this.#spans;
    this.#spans = Array.from({ length: 2 * length }, (_, i) =>
      i < length ? this.#at(i) : new Span(),
    );
    this.#first = 0;
  }

  #at(index: number): Span {
    return this.#spans[(this.#first + index) % this.#spans.length]!;
  }
}
