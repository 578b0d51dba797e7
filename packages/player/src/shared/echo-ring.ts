// The memory between the audio thread and an echo canceller's: a ring of blocks of 10 ms, each with
// what was played and what the microphone heard. The canceller cleans the second in place.

export const ECHO_RATE = 48000;
export const ECHO_FRAMES = 480;
/** How far the canceller can fall behind, or how long it can take to load, before audio is lost. */
export const ECHO_BLOCKS = 256;
/** How much later a sound leaves the canceller than it went in. */
export const ECHO_DELAY_MS = 8;

enum Count {
  /** Written by the audio thread. */
  Offered,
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

  /** Where in `samples` the two halves of a block start. */
  referenceAt(block: number): number {
    return (block & (ECHO_BLOCKS - 1)) * 2 * ECHO_FRAMES;
  }

  microphoneAt(block: number): number {
    return this.referenceAt(block) + ECHO_FRAMES;
  }

  // For the audio thread.

  get offered(): number {
    return Atomics.load(this.#counts, Count.Offered);
  }

  get cleaned(): number {
    return Atomics.load(this.#counts, Count.Cleaned);
  }

  offer(): void {
    Atomics.add(this.#counts, Count.Offered, 1);
    Atomics.notify(this.#counts, Count.Offered);
  }

  // For the canceller.

  /** Sleeps until there is a block to clean. */
  awaitOffer(): void {
    while (this.offered === this.cleaned) Atomics.wait(this.#counts, Count.Offered, this.cleaned);
  }

  finishBlock(): void {
    Atomics.add(this.#counts, Count.Cleaned, 1);
  }
}
