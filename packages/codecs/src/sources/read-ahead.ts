import { asBytes } from '@wavepipe/pcm';
import type { Chunks } from '../reading/byte-reader.js';

/** The most that is downloaded ahead of the decoder, for one source. */
export const MAX_READ_AHEAD_BYTES = 16 * 2 ** 20;

/** Each chunk counts for this much more than its length, so that tiny chunks cannot fill memory. */
const CHUNK_OVERHEAD_BYTES = 256;

/**
 * A queue that fills itself from a source, without waiting for its reader. If the source fails, the
 * reader gets every queued chunk before it gets the error.
 */
export class ReadAhead {
  /** The memory that the queued chunks take. */
  queuedBytes = 0;
  /** How many bytes the source has delivered, and how many of them the reader has taken. */
  receivedBytes = 0;
  takenBytes = 0;

  readonly #hasRoom: () => boolean;
  #queue: Buffer[] = [];
  #end: { readonly failed: boolean; readonly error?: unknown } | undefined;
  #wakeReader: (() => void) | undefined;
  #wakeFiller: (() => void) | undefined;
  readonly #onReaderWaiting: (() => void)[] = [];

  /** The queue stops filling while `hasRoom` returns false, unless the reader is waiting. */
  constructor(hasRoom: () => boolean) {
    this.#hasRoom = hasRoom;
  }

  /** Copies `chunks` into the queue until they end or the queue is closed. It never rejects. */
  async fill(chunks: Chunks, onQueued?: () => void): Promise<void> {
    try {
      for await (const chunk of chunks) {
        if (this.#end) return;
        // The chunk is copied because a source may reuse its buffer.
        const bytes = Buffer.from(asBytes(chunk));
        this.#queue.push(bytes);
        this.receivedBytes += bytes.length;
        this.queuedBytes += bytes.length + CHUNK_OVERHEAD_BYTES;
        onQueued?.();
        this.#wakeReader?.();
        while (!this.#end && this.#queue.length > 0 && !this.#hasRoom())
          await new Promise<void>((resolve) => (this.#wakeFiller = resolve));
      }
      this.#end ??= { failed: false };
    } catch (error) {
      this.#end ??= { failed: true, error };
    }
    this.#wakeReader?.();
  }

  /** Returns the next chunk, or undefined at the end. */
  async next(): Promise<Buffer | undefined> {
    while (this.#queue.length === 0 && !this.#end) {
      for (const wake of this.#onReaderWaiting.splice(0)) wake();
      await new Promise<void>((resolve) => (this.#wakeReader = resolve));
      this.#wakeReader = undefined;
    }
    const chunk = this.#queue.shift();
    if (!chunk && this.#end?.failed) throw this.#end.error;
    if (!chunk) return undefined;
    this.takenBytes += chunk.length;
    this.queuedBytes -= chunk.length + CHUNK_OVERHEAD_BYTES;
    this.#wakeFiller?.();
    return chunk;
  }

  /** Resolves once the reader has emptied the queue and is waiting for more, or the queue is closed. */
  async readerIsWaiting(): Promise<void> {
    if (this.#wakeReader && this.#queue.length === 0) return;
    await new Promise<void>((resolve) => this.#onReaderWaiting.push(resolve));
  }

  /** Drops the queued chunks and stops filling. A reader then gets `error`. */
  close(error: unknown): void {
    this.#end = { failed: true, error };
    this.#queue = [];
    this.queuedBytes = 0;
    this.#wakeFiller?.();
    this.#wakeReader?.();
    for (const wake of this.#onReaderWaiting.splice(0)) wake();
  }
}
