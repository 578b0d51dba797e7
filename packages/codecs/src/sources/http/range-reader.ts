import { setTimeout as delay } from 'node:timers/promises';
import { onAbort } from '@wavepipe/core';
import { cannotRead, TemporaryFailure, withTimeout } from './errors.js';
import type { FilePart, RemoteFile } from './remote-file.js';

/** The wait before a retry starts at the first value, and doubles up to the second. */
export const FIRST_BACKOFF_MS = 100;
const MAX_BACKOFF_MS = 60_000;
/** The longest wait between retries once the reader has run out of bytes. */
const MAX_URGENT_BACKOFF_MS = 1000;
const MAX_TIMER_MS = 2 ** 31 - 1;
/** A failure that repeats this often is taken to be more than bad luck. */
const PERSISTENT_FAILURES = 3;

/** Each further request asks for this many bytes again, to compare them. */
const OVERLAP_BYTES = 256;

interface Context {
  readonly file: RemoteFile;
  readonly timeoutMs: number;
  /** Resolves once all the downloaded bytes have been used, and more are wanted. */
  whenUrgent(): Promise<void>;
}

/**
 * Reads a file from one offset to its end. If the server takes ranges, it makes as many requests as
 * that takes, one after another. It has no time limit.
 */
export class RangeReader {
  /** The chunks may be empty, to show that the server is answering. */
  readonly chunks: AsyncGenerator<Buffer>;
  /** The error of the latest attempt, if no new byte has arrived since. */
  lastError: Error | undefined;
  isBackingOff = false;

  readonly #context: Context;
  readonly #closing = new AbortController();
  /** The offset of the next byte that is needed, and the last bytes before it. */
  #offset: number;
  #tail: Buffer = Buffer.alloc(0);
  /** The attempts that have failed since a new byte last arrived. */
  #failureCount = 0;
  /** Whether the next request starts at the user's URL, since its redirect's target may be gone. */
  #distrustsTarget = false;

  /** `part` is a response for `offset`, if there is one already. */
  constructor(context: Context, offset: number, part?: FilePart) {
    this.#context = context;
    this.#offset = offset;
    if (part) onAbort(this.#closing.signal, part.close);
    this.chunks = this.#read(part);
  }

  /** Returns another reader at the same offset. With `distrustsTarget`, it starts at the user's URL. */
  fork(distrustsTarget: boolean): RangeReader {
    const fork = new RangeReader(this.#context, this.#offset);
    fork.#tail = this.#tail;
    fork.#distrustsTarget = distrustsTarget;
    return fork;
  }

  close(): void {
    this.#closing.abort();
  }

  async *#read(firstPart?: FilePart): AsyncGenerator<Buffer> {
    const { file } = this.#context;
    /** How the previous request went, if it was answered in full. */
    let previous: 'wasFirst' | 'gaveOnlyOverlap' | undefined;
    for (let part = firstPart; this.#offset < (file.size ?? Infinity); part = undefined) {
      try {
        const offsetBefore = this.#offset;
        // A server that sends parts with fixed bounds would only send the overlap again.
        const start = offsetBefore - (previous === 'gaveOnlyOverlap' ? 0 : this.#tail.length);
        part ??= await this.#request(start);
        const end = yield* this.#newBytes(part);
        if (!part.isPartial && end < offsetBefore) throw file.changedError;
        const isEmpty = end <= start;
        if (file.size === undefined && (isEmpty || !part.isPartial)) return;
        if (isEmpty) throw cannotRead(file.url, 'the server sent an empty range.');
        previous = part === firstPart ? 'wasFirst' : undefined;
        if (end <= offsetBefore) previous = 'gaveOnlyOverlap';
      } catch (failure) {
        // A file of unknown size ends where a request fails. Not every server answers that with 416,
        // and a URL may be good for only one request.
        const mayBeEnd = file.size === undefined && !part && failure !== file.changedError;
        if (!(failure instanceof TemporaryFailure)) {
          if (mayBeEnd && previous) return;
          throw failure;
        }
        const isPersistent = this.#failureCount >= PERSISTENT_FAILURES && !failure.retryAfterMs;
        if (mayBeEnd && previous === 'gaveOnlyOverlap' && isPersistent) return;
        if (!file.first?.takesRanges) throw failure.error;
        part?.close();
        this.lastError = failure.error;
        previous = undefined;
        this.#distrustsTarget = isPersistent;
        await this.#backOff(failure.retryAfterMs);
      } finally {
        part?.close();
      }
    }
  }

  async #request(offset: number): Promise<FilePart> {
    const { file } = this.#context;
    const { signal } = this.#closing;
    // The user's URL may lead to another edit by now, while the old target may yet come back.
    const part = this.#distrustsTarget
      ? await file.request(offset, signal, file.url).catch(() => undefined)
      : undefined;
    this.#distrustsTarget = false;
    return part ?? file.request(offset, signal);
  }

  /** Yields a part's bytes from `#offset` on. Returns the offset at which the part ended. */
  async *#newBytes({ start, body }: FilePart): AsyncGenerator<Buffer, number> {
    if (this.#failureCount === 0) yield Buffer.alloc(0);
    let at = start;
    for await (const chunk of body) {
      this.#checkOverlap(chunk, at);
      const bytes = chunk.subarray(this.#offset - at);
      at += chunk.length;
      if (bytes.length > 0) {
        this.#offset = at;
        this.#tail = Buffer.concat([this.#tail, bytes.subarray(-OVERLAP_BYTES)]).subarray(
          -OVERLAP_BYTES,
        );
        [this.#failureCount, this.lastError] = [0, undefined];
      }
      // A server that ignores the range repeats old bytes. An empty chunk then restarts the reader's
      // timeout, but only on the first retry: a server that always breaks there must time out.
      if (this.#failureCount <= 1) yield bytes;
    }
    return at;
  }

  /** Throws if a chunk that starts at `at` disagrees with the bytes that were received before. */
  #checkOverlap(chunk: Buffer, at: number): void {
    const tailStart = this.#offset - this.#tail.length;
    const repeated = chunk.subarray(Math.max(tailStart - at, 0), this.#offset - at);
    const expected = this.#tail.subarray(Math.max(at - tailStart, 0)).subarray(0, repeated.length);
    if (!repeated.equals(expected)) throw this.#context.file.changedError;
  }

  /** Waits before a retry. The first retry is immediate, as servers routinely drop idle connections. */
  async #backOff(retryAfterMs: number): Promise<void> {
    const { timeoutMs, whenUrgent } = this.#context;
    const failures = this.#failureCount++;
    const backoffMs = failures && Math.min(FIRST_BACKOFF_MS * 2 ** (failures - 1), MAX_BACKOFF_MS);
    const urgentMs = Math.min(backoffMs, MAX_URGENT_BACKOFF_MS, timeoutMs / 4);
    const { signal } = this.#closing;
    this.isBackingOff = true;
    await delay(Math.min(Math.max(urgentMs, retryAfterMs), MAX_TIMER_MS), null, { signal });
    // The rest of the back-off applies only while the reader has bytes left, or is paused.
    await withTimeout(whenUrgent(), backoffMs - urgentMs, () => {}).catch(() => {});
    this.isBackingOff = false;
  }
}
