import { bytesPerFrame, type Format } from '@wavepipe/pcm';
import type { OutputHandle } from '../handles/output-handle.js';
import { borrowShared, isPooled } from '../shared/memory.js';

/** A stream's buffer is split into this many headers, which is how finely its credit comes back. */
export const HEADERS_PER_BUFFER = 16;
/** The two extra headers are for the one that is partly played and the one that is partly filled. */
export const POOL_SIZE = HEADERS_PER_BUFFER + 2;

export interface PoolHeader {
  /** Which of the pool's slots of memory it uses. */
  readonly slot: number;
  length: number;
}

/** Shared memory with one slot for each header. */
interface Slots {
  readonly memory: SharedArrayBuffer;
  readonly bytes: Buffer;
  readonly bufferId: number;
  readonly slotBytes: number;
}

/** How frames of one format are packed into headers. */
interface Layout {
  readonly format: Format;
  readonly headerBytes: number;
  readonly slots: Slots;
}

/** A fixed set of headers that whole frames are packed into. Each is queued as soon as it has a frame. */
export class HeaderPool {
  readonly #handle: OutputHandle<PoolHeader>;
  readonly #free = Array.from({ length: POOL_SIZE }, (_, slot): PoolHeader => ({
    slot,
    length: 0,
  }));
  /** All memory that has been allocated. Only the last is used for new audio. */
  readonly #allocated: Slots[] = [];
  #layout: Layout | undefined;
  /** The last header that was queued, while it may still be lengthened. */
  #open: { readonly header: PoolHeader; readonly layout: Layout } | undefined;
  /** Audio within the credit for which no header was free. */
  #backlog: { bytes: Uint8Array; readonly layout: Layout }[] = [];

  constructor(handle: OutputHandle<PoolHeader>) {
    this.#handle = handle;
  }

  /** How many headers there are, free or queued. */
  get size(): number {
    return this.#free.length + this.#handle.queuedCount;
  }

  get hasBacklog(): boolean {
    return this.#backlog.length > 0;
  }

  /** Sets the format of the frames that are written next, and makes room for `bufferBytes` of them. */
  setFormat(format: Format, bufferBytes: number): void {
    const frameBytes = bytesPerFrame(format);
    const headerBytes = Math.ceil(bufferBytes / frameBytes / HEADERS_PER_BUFFER) * frameBytes;
    let slots = this.#allocated.at(-1);
    // Older memory is kept until the stream closes, so each step at least doubles, to bound the sum.
    if (!slots || slots.slotBytes < headerBytes)
      slots = this.#allocate(Math.max(headerBytes, 2 * (slots?.slotBytes ?? 0)));
    this.#layout = { format, headerBytes, slots };
  }

  /** Queues whole frames. What does not fit is copied, and waits for `queueBacklog`. */
  write(frames: Uint8Array): void {
    const layout = this.#layout!;
    const taken = this.hasBacklog ? 0 : this.#pack(frames, layout);
    if (taken < frames.length)
      this.#backlog.push({ bytes: Uint8Array.from(frames.subarray(taken)), layout });
  }

  /** Call after headers have been recycled. */
  queueBacklog(): void {
    let count = 0;
    for (const piece of this.#backlog) {
      piece.bytes = piece.bytes.subarray(this.#pack(piece.bytes, piece.layout));
      if (piece.bytes.length > 0) break;
      count++;
    }
    this.#backlog.splice(0, count);
  }

  /** Drops the backlog and returns its size. The next write starts a new header. */
  flush(): { bytes: number; frames: number } {
    const dropped = { bytes: 0, frames: 0 };
    for (const { bytes, layout } of this.#backlog.splice(0)) {
      dropped.bytes += bytes.length;
      dropped.frames += bytes.length / bytesPerFrame(layout.format);
    }
    this.#open = undefined;
    return dropped;
  }

  /** Takes back a header that is done, and returns how many bytes it held. */
  recycle(header: PoolHeader): number {
    const { length } = header;
    if (header === this.#open?.header) this.#open = undefined;
    header.length = 0;
    this.#free.push(header);
    return length;
  }

  /** Call once the audio thread has let go of the memory. */
  free(): void {
    for (const { memory } of this.#allocated) this.#handle.recycle(memory);
  }

  #allocate(slotBytes: number): Slots {
    const memory = borrowShared(POOL_SIZE * slotBytes);
    const bufferId = this.#handle.share(memory, isPooled(memory.byteLength));
    const slots = { memory, bytes: Buffer.from(memory), bufferId, slotBytes };
    this.#allocated.push(slots);
    return slots;
  }

  /** Queues as much as there is room for, and returns the number of bytes. */
  #pack(frames: Uint8Array, layout: Layout): number {
    const { format, headerBytes, slots } = layout;
    let at = 0;
    while (at < frames.length) {
      const open = this.#open?.layout === layout ? this.#open.header : undefined;
      const header = open ?? this.#free.pop();
      if (!header) break;
      const offset = header.slot * slots.slotBytes;
      const piece = frames.subarray(at, at + headerBytes - header.length);
      const length = header.length + piece.length;
      // `fill` is a plain memcpy. `set` copies into shared memory byte by byte unless both are aligned.
      slots.bytes.fill(piece, offset + header.length, offset + length);

      this.#open = undefined;
      if (!open) this.#handle.write(header, { bufferId: slots.bufferId, offset, length }, format);
      else if (!this.#handle.extend(header.length, length)) continue;
      header.length = length;
      if (length < headerBytes) this.#open = { header, layout };
      at += piece.length;
    }
    return at;
  }
}
