/** Counters in shared memory. Each is only ever incremented. */
enum Signal {
  /** Incremented by the main thread when there is work. The audio thread sleeps on it. */
  Work,
  /** Incremented by the main thread after it posts a message. */
  Messages,
  /**
   * Incremented by the audio thread when a handle should read its report. The main thread awaits
   * it.
   */
  Notifications,
  /**
   * Incremented by the audio thread as it starts and ends its work, so an odd value means
   * busy.
   */
  Heartbeat,
}

/** The counters wrap here, so that V8 never has to allocate a heap number for one. */
const WRAP = 2 ** 29 - 1;

/**
 * How the main thread and the audio thread wake each other. Only `waitForNotification` allocates.
 */
export class ThreadSignals {
  readonly buffer: SharedArrayBuffer;
  readonly #words: Int32Array;

  constructor(buffer = new SharedArrayBuffer(16)) {
    this.buffer = buffer;
    this.#words = new Int32Array(buffer);
  }

  // For the main thread.

  /** Keeps the audio thread from going to sleep before another pass, but does not wake it. */
  noteWork(): void {
    this.#increment(Signal.Work);
  }

  wake(): void {
    this.#increment(Signal.Work);
    Atomics.notify(this.#words, Signal.Work);
  }

  notifyMessage(): void {
    this.#increment(Signal.Messages);
    this.wake();
  }

  get notifications(): number {
    return Atomics.load(this.#words, Signal.Notifications);
  }

  async waitForNotification(seen: number): Promise<void> {
    const { value } = Atomics.waitAsync(this.#words, Signal.Notifications, seen);
    // If there was nothing to wait for, yield anyway, so that notifications cannot starve the event
    // loop.
    await (typeof value === 'string' ? new Promise(setImmediate) : value);
  }

  get heartbeat(): number {
    return Atomics.load(this.#words, Signal.Heartbeat);
  }

  // For the audio thread.

  get work(): number {
    return Atomics.load(this.#words, Signal.Work);
  }

  get messages(): number {
    return Atomics.load(this.#words, Signal.Messages);
  }

  notify(): void {
    this.#increment(Signal.Notifications);
    Atomics.notify(this.#words, Signal.Notifications);
  }

  toggleBusy(): void {
    this.#increment(Signal.Heartbeat);
  }

  /** Sleeps for up to `ms`, unless `work` has changed from `seen`. Returns true on a timeout. */
  sleep(seen: number, ms: number): boolean {
    return Atomics.wait(this.#words, Signal.Work, seen, ms) === 'timed-out';
  }

  #increment(signal: Signal): void {
    Atomics.store(this.#words, signal, (Atomics.load(this.#words, signal) + 1) & WRAP);
  }
}
