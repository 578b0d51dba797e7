import type { MixClock } from '../mix/mix-clock.js';
import type { Source } from './source.js';

/** A stretch of the mix in which one voice sounded without a break, at one speed. */
class Span {
  mixStart = 0;
  mixEnd = 0;
  sourceStart = 0;
  sourceEnd = 0;
  /** Frames dropped before it. */
  dropped = 0;
  /** The voice's frames to a frame of the mix. */
  pace = 0;
}

/** A ring of this many is seldom outgrown. */
const FIRST_SPANS = 8;

/** Whether two paces are so near that a position can be carried from one into the other. */
export const isSamePace = (a: number, b: number): boolean => Math.abs(a - b) <= 0.02 * a;

/** Which of a voice's frames lie where in the unheard mix: the source of a true position. */
export class Timeline {
  // What `locate` found.
  heard = 0;
  droppedBeforeHeard = 0;
  /** Mix frames until the voice is next heard; 0 while it is. */
  silentFor = 0;
  /** The voice's frames to a frame of the mix. */
  pace = 0;
  /** The frame at which its sound next breaks off or changes pace, as far as it has been mixed. */
  until = 0;

  readonly #clock: MixClock;
  readonly #source: Source;
  #spans = Array.from({ length: FIRST_SPANS }, () => new Span());
  #first = 0;
  #count = 0;
  #paceChanged = false;
  /** The end of the last span. */
  #placed = 0;

  constructor(source: Source, clock: MixClock) {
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

  notePaceChange(): void {
    this.#paceChanged = true;
  }

  /** Records that what the source has just used became `frames` of this period, from `offset` on. */
  add(offset: number, frames: number): void {
    const { usedFrames, droppedFrames } = this.#source;
    const start = this.#clock.frame + offset;
    let span = this.#at(Math.max(this.#count - 1, 0));
    const continues = this.#count > 0 && span.mixEnd === start && span.dropped === droppedFrames;
    // A new tempo sets in some way into a period. Up to two frames are just rounding.
    const keepsPace = Math.abs(usedFrames - this.#placed - span.pace * frames) <= 2;
    if (!continues || !keepsPace || this.#paceChanged) {
      if (this.#count === this.#spans.length) this.#grow();
      span = this.#at(this.#count++);
      span.mixStart = start;
      span.sourceStart = this.#placed;
      span.dropped = droppedFrames;
    }
    this.#paceChanged = false;
    span.mixEnd = start + frames;
    span.sourceEnd = this.#placed = usedFrames;
    span.pace = (span.sourceEnd - span.sourceStart) / (span.mixEnd - span.mixStart);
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
      this.silentFor = this.pace = 0;
      return;
    }

    let span = this.#at(0);
    this.pace = span.pace;
    this.silentFor = Math.max(span.mixStart - heardFrame, 0);
    const passed = Math.floor(Math.max(heardFrame - span.mixStart, 0) * span.pace);
    this.heard = Math.max(this.heard, span.sourceStart + passed);
    this.droppedBeforeHeard = span.dropped;
    for (let i = 1; i < this.#count; i++) {
      const next = this.#at(i);
      if (next.mixStart !== span.mixEnd || !isSamePace(this.pace, next.pace)) break;
      span = next;
    }
    this.until = span.sourceEnd;
  }

  /** Forgets what lies from the clock's `frame` on, after the mix has been cut back to there. */
  truncate(): void {
    const { frame } = this.#clock;
    for (; this.#count > 0; this.#count--) {
      const span = this.#at(this.#count - 1);
      if (span.mixEnd <= frame) break;
      const kept = Math.max(frame - span.mixStart, 0);
      this.#placed = span.sourceEnd = Math.max(
        span.sourceStart + Math.round(kept * span.pace),
        this.heard,
      );
      span.mixEnd = frame;
      if (kept > 0) break;
    }
    this.#source.takeBack(this.mixed - this.#placed);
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
