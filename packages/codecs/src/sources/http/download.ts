import { MAX_READ_AHEAD_BYTES, ReadAhead } from '../read-ahead.js';
import { timedOut, withTimeout } from './errors.js';
import { RangeReader } from './range-reader.js';
import type { FilePart, RemoteFile } from './remote-file.js';

/** A seek reads a little at many offsets, so the read-ahead of a seekable file starts this small. */
const FIRST_READ_AHEAD_BYTES = 64 * 1024;
const READ_AHEAD_GROWTH = 4;

/**
 * Downloads a file from one offset to its end, ahead of the reader. It gives up when the reader has
 * waited for `timeoutMs`, so an outage that the queued bytes outlast is never an error.
 */
export class Download {
  readonly #file: RemoteFile;
  readonly #timeoutMs: number;
  readonly #queue: ReadAhead;
  /** The reader in use, and after it the spare ones that are tried while it is silent. */
  #readers: [RangeReader, ...RangeReader[]];
  #spareTimer: NodeJS.Timeout | undefined;

  /** `part` is a response for `offset`, if there is one already. */
  constructor(file: RemoteFile, offset: number, timeoutMs: number, part?: FilePart) {
    this.#file = file;
    this.#timeoutMs = timeoutMs;
    const startBytes = file.size === undefined ? Infinity : FIRST_READ_AHEAD_BYTES;
    this.#queue = new ReadAhead(() => {
      const { queuedBytes, takenBytes } = this.#queue;
      return (
        queuedBytes < Math.min(startBytes + READ_AHEAD_GROWTH * takenBytes, MAX_READ_AHEAD_BYTES)
      );
    });
    const whenUrgent = () => this.#queue.readerIsWaiting();
    this.#readers = [new RangeReader({ file, timeoutMs, whenUrgent }, offset, part)];
    void this.#queue.fill(this.#chunks()).then(() => this.#keepOnly());
  }

  /** Returns the next chunk, which may be empty, or undefined at the end of the file. */
  next(): Promise<Buffer | undefined> {
    const onTimeout = () => this.#readers[0].lastError ?? timedOut(this.#file.url, this.#timeoutMs);
    return withTimeout(this.#queue.next(), this.#timeoutMs, onTimeout);
  }

  readonly close = (): void => {
    this.#keepOnly();
    this.#queue.close(new DOMException('This operation was aborted', 'AbortError'));
  };

  async *#chunks(): AsyncGenerator<Buffer> {
    for (;;) {
      const [reader, next] = await this.#firstToAnswer();
      this.#keepOnly(reader);
      if (next.done) return;
      yield next.value;
    }
  }

  /**
   * A silent connection may be dead or only slow, so it stays open while others are tried beside it:
   * one after a third of `timeoutMs`, and one from the user's URL after two thirds.
   */
  #firstToAnswer(): Promise<[RangeReader, IteratorResult<Buffer>]> {
    const readers = this.#readers;
    const [reader] = readers;
    return new Promise((resolve, reject) => {
      reader.chunks.next().then((next) => resolve([reader, next]), reject);
      if (!this.#file.first?.takesRanges) return;
      let spareCount = 0;
      // Only new bytes count from a spare reader. Its failure says nothing of the open connection.
      async function trySpare(): Promise<void> {
        if (readers.some(({ isBackingOff }) => isBackingOff)) return;
        // If this ends in a timeout, the cause is the silence and not an earlier failure.
        reader.lastError = undefined;
        if (readers.length > 2) readers.splice(1, 1)[0]!.close();
        const spare = reader.fork(spareCount++ % 2 === 1);
        readers.push(spare);
        for (let next; !(next = await spare.chunks.next()).done;)
          if (next.value.length > 0) return resolve([spare, next]);
      }
      this.#spareTimer = setInterval(() => trySpare().catch(() => {}), this.#timeoutMs / 3);
    });
  }

  /** Closes every other reader. */
  #keepOnly(kept?: RangeReader): void {
    clearInterval(this.#spareTimer);
    for (const reader of this.#readers) if (reader !== kept) reader.close();
    if (kept) this.#readers = [kept];
  }
}
