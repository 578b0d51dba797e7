enum Signal {
  /** Raised by the main thread when there is work. The audio thread sleeps on it. */
  Work,
  /** Raised by the main thread after it posts an order. */
  Mail,
  /** Raised by the audio thread when a voice has news. The main thread awaits it. */
  News,
  /** Raised by the audio thread as it wakes and as it sleeps: odd means at work. */
  Pulse,
}

/** Counts stay small enough never to be boxed. */
const WRAP = 2 ** 29 - 1;

/** The words through which the two threads wake each other. Only `awaitNews` allocates. */
export class ThreadSignals {
  readonly buffer: SharedArrayBuffer;
  readonly #words: Int32Array;

  constructor(buffer = new SharedArrayBuffer(16)) {
    this.buffer = buffer;
    this.#words = new Int32Array(buffer);
  }

  // For the main thread.

  /** Keeps the audio thread from falling asleep without a look, but does not wake it. */
  noteWork(): void {
    this.#raise(Signal.Work);
  }

  wake(): void {
    this.#raise(Signal.Work);
    Atomics.notify(this.#words, Signal.Work);
  }

  announceMail(): void {
    this.#raise(Signal.Mail);
    this.wake();
  }

  get news(): number {
    return Atomics.load(this.#words, Signal.News);
  }

  async awaitNews(seen: number): Promise<void> {
    const { value } = Atomics.waitAsync(this.#words, Signal.News, seen);
    // Going round the event loop keeps a stream of news from starving it.
    await (typeof value === 'string' ? new Promise(setImmediate) : value);
  }

  get pulse(): number {
    return Atomics.load(this.#words, Signal.Pulse);
  }

  // For the audio thread.

  get work(): number {
    return Atomics.load(this.#words, Signal.Work);
  }

  get mail(): number {
    return Atomics.load(this.#words, Signal.Mail);
  }

  announceNews(): void {
    this.#raise(Signal.News);
    Atomics.notify(this.#words, Signal.News);
  }

  beat(): void {
    this.#raise(Signal.Pulse);
  }

  /** Sleeps unless there has been work since `seen`. Says whether the time ran out. */
  sleep(seen: number, ms: number): boolean {
    return Atomics.wait(this.#words, Signal.Work, seen, ms) === 'timed-out';
  }

  #raise(signal: Signal): void {
    Atomics.store(this.#words, signal, (Atomics.load(this.#words, signal) + 1) & WRAP);
  }
}
