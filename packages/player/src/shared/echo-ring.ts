// The memory that the audio thread shares with an echo canceller's thread. It is a ring of 10 ms
// blocks, each with the reference (what was played) and the microphone's audio. The canceller
// overwrites the microphone's audio with its result.

export const ECHO_RATE = 48000;
export const ECHO_FRAMES = 480;
/** How far the canceller can fall behind, or how long it can take to load, before audio is lost. */
export const ECHO_BLOCKS = 256;
/** How much later a sound leaves the canceller than it went in. */
export const ECHO_DELAY_MS = 8;

enum Count {
  /** Written by the audio thread. */
  Submitted,
  /** Written by the canceller. */
  Cleaned,
}

const COUNTS_BYTES = 8;

export class EchoRing {
  readonly buffer: SharedArrayBuffer;
  readonly samples: Float32Array;
  readonly #counts: Int32Array;

  constructor(buffer = new SharedArrayBuffer(COUNTS_BYTES + ECHO_BLOCKS * 2 * ECHO_FRAMES * 4)) {
    this.buffer = buffer;
    this.#counts = new Int32Array(buffer, 0, 2);
    this.samples = new Float32Array(buffer, COUNTS_BYTES);
  }

  /** Where a block's reference starts in `samples`. The microphone's audio follows it. */
  referenceAt(block: number): number {
    return (block & (ECHO_BLOCKS - 1)) * 2 * ECHO_FRAMES;
  }

  microphoneAt(block: number): number {
    return this.referenceAt(block) + ECHO_FRAMES;
  }

  // For the audio thread.

  get submitted(): number {
    return Atomics.load(this.#counts, Count.Submitted);
  }

  get cleaned(): number {
    return Atomics.load(this.#counts, Count.Cleaned);
  }

  submit(): void {
    Atomics.add(this.#counts, Count.Submitted, 1);
    Atomics.notify(this.#counts, Count.Submitted);
  }

  // For the canceller.

  /** Sleeps until there is a block to clean. */
  waitForBlock(): void {
    while (this.submitted === this.cleaned)
      Atomics.wait(this.#counts, Count.Submitted, this.cleaned);
  }

  finishBlock(): void {
    Atomics.add(this.#counts, Count.Cleaned, 1);
  }
}
