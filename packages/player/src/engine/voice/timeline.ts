import type { MixClock } from '../mix/mix-clock.js';

/** A stretch of the mix in which one voice sounded without a break, at one speed. */
class Span {
  mixStart = 0;
  mixEnd = 0;
  sourceStart = 0;
  sourceEnd = 0;
  /** Frames dropped before it. */
  dropped = 0;
}

/** Past this many unheard spans, new ones are merged into the last, which blurs them slightly. */
const MAX_SPANS = 8;

/** Which of a voice's frames lie where in the unheard mix: the source of a true position. */
export class Timeline {
  /** How many of the voice's frames have been mixed, and how many were dropped before the next. */
  mixed = 0;
  dropped = 0;

  // What `locate` found.
  heard = 0;
  droppedBeforeHeard = 0;
  /** Mix frames until the voice is next heard; 0 while it is. */
  silentFor = 0;
  /** The voice's frames to a frame of the mix. */
  pace = 0;
  /** The frame at which its sound next breaks off, as far as it has been mixed. */
  until = 0;

  readonly #clock: MixClock;
  readonly #spans = Array.from({ length: MAX_SPANS }, () => new Span());
  #first = 0;
  #count = 0;
  #paceChanged = false;

  constructor(clock: MixClock) {
    this.#clock = clock;
  }

  /** Whether all that was mixed has been heard. */
  get isEmpty(): boolean {
    return this.#count === 0;
  }

  notePaceChange(): void {
    this.#paceChanged = true;
  }

  /** Records that `sourceFrames` became `frames` of the present period, from `offset` on. */
  add(offset: number, frames: number, sourceFrames: number): void {
    const start = this.#clock.frame + offset;
    let span = this.#at(Math.max(this.#count - 1, 0));
    const continues = this.#count > 0 && span.mixEnd === start && span.dropped === this.dropped;
    if ((!continues || this.#paceChanged) && this.#count < MAX_SPANS) {
      span = this.#at(this.#count++);
      span.mixStart = start;
      span.sourceStart = this.mixed;
    }
    this.#paceChanged = false;
    this.mixed += sourceFrames;
    span.mixEnd = start + frames;
    span.sourceEnd = this.mixed;
    span.dropped = this.dropped;
  }

  /** Finds the frame that is being heard. */
  locate(): void {
    const { heardFrame } = this.#clock;
    while (this.#count > 0 && this.#at(0).mixEnd <= heardFrame) {
      this.#first = (this.#first + 1) % MAX_SPANS;
      this.#count--;
    }
    if (this.#count === 0) {
      this.heard = this.until = this.mixed;
      this.droppedBeforeHeard = this.dropped;
      this.silentFor = this.pace = 0;
      return;
    }

    let span = this.#at(0);
    this.pace = (span.sourceEnd - span.sourceStart) / (span.mixEnd - span.mixStart);
    this.silentFor = Math.max(span.mixStart - heardFrame, 0);
    this.heard = span.sourceStart + Math.floor(Math.max(heardFrame - span.mixStart, 0) * this.pace);
    this.droppedBeforeHeard = span.dropped;
    for (let i = 1; i < this.#count && this.#at(i).mixStart === span.mixEnd; i++)
      span = this.#at(i);
    this.until = span.sourceEnd;
  }

  /** Forgets what lies from the clock's `frame` on, after the mix has been cut back to there. */
  truncate(): void {
    const { frame } = this.#clock;
    const before = this.mixed;
    for (; this.#count > 0; this.#count--) {
      const span = this.#at(this.#count - 1);
      if (span.mixEnd <= frame) break;
      const share = Math.max(frame - span.mixStart, 0) / (span.mixEnd - span.mixStart);
      this.mixed = span.sourceEnd =
        span.sourceStart + Math.round((span.sourceEnd - span.sourceStart) * share);
      span.mixEnd = frame;
      if (share > 0) break;
    }
    this.dropped += before - this.mixed;
  }

  #at(index: number): Span {
    return this.#spans[(this.#first + index) % MAX_SPANS]!;
  }
}
