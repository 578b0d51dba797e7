import type { Format } from '@wavepipe/pcm';
import type { Output } from '../proxies/output.js';

/** A sound is asked for its audio once less than this much is known to be ahead of it. */
const LOOKAHEAD_MS = 2000;
/** What one stream counts as at most, so that four long sounds are loaded at a time. */
const MAX_STREAM_MS = 500;
/** What one stream counts as at least, which bounds the number of very short sounds that are loaded. */
const MIN_STREAM_MS = 30;

export interface QueuedStream {
  /** How long it has left to play, or Infinity if more audio may come. */
  readonly remainingMs: number;
  /** Creates its voice in the engine, with a guess at its format. */
  attach(format: Format): void;
  /** It is near the front, and should start to send audio. This may be called more than once. */
  onDue(isFirst: boolean): void;
}

const queuesByOutput = new WeakMap<Output, Map<string, StreamQueue>>();

/**
 * The streams of one named queue, in order, on the main thread. The engine hands over from voice to
 * voice, but does work for every voice in every pass. So a sound that has no audio yet waits here,
 * and gets its voice only when it or a stream behind it needs one.
 */
export class StreamQueue {
  readonly #streams = new Set<QueuedStream>();
  readonly #withoutVoice = new Set<QueuedStream>();
  readonly #onEmpty: () => void;

  /** The queue of that name on an output. The caller must join it at once. */
  static of(output: Output, name: string): StreamQueue {
    const queues = queuesByOutput.get(output) ?? new Map<string, StreamQueue>();
    const queue = queues.get(name) ?? new StreamQueue(() => queues.delete(name));
    queuesByOutput.set(output, queues.set(name, queue));
    return queue;
  }

  private constructor(onEmpty: () => void) {
    this.#onEmpty = onEmpty;
  }

  join(stream: QueuedStream): void {
    this.#streams.add(stream);
    this.#withoutVoice.add(stream);
    this.update();
  }

  leave(stream: QueuedStream): void {
    this.#withoutVoice.delete(stream);
    if (!this.#streams.delete(stream)) return;
    if (this.#streams.size === 0) this.#onEmpty();
    this.update();
  }

  /** Gives a voice to `last` and to all streams ahead of it, since the engine queues voices as they come. */
  attachUpTo(last: QueuedStream, format: Format): void {
    for (const stream of this.#withoutVoice) {
      if (!this.#withoutVoice.has(last)) return;
      stream.attach(format);
      this.#withoutVoice.delete(stream);
    }
  }

  /** Tells the streams near the front. Call when a stream's length becomes known. */
  update(): void {
    let aheadMs = 0;
    for (const stream of this.#streams) {
      if (aheadMs >= LOOKAHEAD_MS) return;
      stream.onDue(aheadMs === 0);
      aheadMs += Math.min(Math.max(stream.remainingMs, MIN_STREAM_MS), MAX_STREAM_MS);
    }
  }
}
