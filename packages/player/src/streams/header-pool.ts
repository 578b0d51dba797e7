import type { OutputHandle } from '../handles/output-handle.js';
import { borrowShared, isPooled } from '../shared/memory.js';

/** A stream's buffer is split into this many headers, which is how finely its credit comes back. */
export const HEADERS_PER_BUFFER = 16;
/** Two more, for the ones that are part played and part filled. */
export const POOL_SIZE = HEADERS_PER_BUFFER + 2;

export interface PoolHeader {
  readonly offset: number;
  length: number;
}

/** A fixed set of headers that whole frames are packed into, each queued as soon as it has any. */
export class HeaderPool {
  readonly #handle: OutputHandle<PoolHeader>;
  readonly #memory: SharedArrayBuffer;
  readonly #bytes: Buffer;
  readonly #bufferId: number;
  readonly #headerBytes: number;
  readonly #free: PoolHeader[];
  /** The last header queued, while it may still be lengthened. */
  #open: PoolHeader | undefined;

  constructor(handle: OutputHandle<PoolHeader>, bufferBytes: number, frameBytes: number) {
    this.#handle = handle;
    this.#headerBytes = Math.ceil(bufferBytes / frameBytes / HEADERS_PER_BUFFER) * frameBytes;
    this.#memory = borrowShared(POOL_SIZE * this.#headerBytes);
    this.#bytes = Buffer.from(this.#memory);
    this.#bufferId = handle.share(this.#memory, isPooled(this.#memory.byteLength));
    this.#free = Array.from({ length: POOL_SIZE }, (_, i) => ({
      offset: i * this.#headerBytes,
      length: 0,
    }));
  }

  /** The headers that are free, and those that the engine has. */
  get size(): number {
    return this.#free.length + this.#handle.queuedCount;
  }

  /** Queues as much as there is room for, and says how many bytes that was. */
  write(frames: Uint8Array): number {
    let at = 0;
    while (at < frames.length) {
      const open = this.#open;
      const header = open ?? this.#free.pop();
      if (!header) break;
      const piece = frames.subarray(at, at + this.#headerBytes - header.length);
      const length = header.length + piece.length;
      // `fill` is a plain memcpy. `set` goes byte by byte into shared memory, unless both are aligned.
      this.#bytes.fill(piece, header.offset + header.length, header.offset + length);

      this.#open = undefined;
      if (!open)
        this.#handle.write(header, { bufferId: this.#bufferId, offset: header.offset, length });
      else if (!this.#handle.extend(header.length, length)) continue;
      header.length = length;
      if (length < this.#headerBytes) this.#open = header;
      at += piece.length;
    }
    return at;
  }

  /** Makes the next write start a new header. */
  seal(): void {
    this.#open = undefined;
  }

  /** Takes back a header that is done, and says how many bytes it held. */
  recycle(header: PoolHeader): number {
    const { length } = header;
    if (header === this.#open) this.seal();
    header.length = 0;
    this.#free.push(header);
    return length;
  }

  /** Call once the audio thread has let go. */
  free(): void {
    this.#handle.recycle(this.#memory);
  }
}
