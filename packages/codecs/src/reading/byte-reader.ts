import { asBytes } from '@wavepipe/pcm';

/** The most that `readSome` returns, which bounds the work and memory of each decoding step. */
export const MAX_PIECE_BYTES = 64 * 1024;
const MAX_REWIND_BYTES = 16 * 2 ** 20;
/** To skip fewer bytes than this, reading through them is cheaper than seeking. */
const MIN_JUMP_BYTES = 256 * 1024;

export type Chunks = AsyncIterable<unknown> | Iterable<unknown>;
export type ChunkIterator = AsyncIterator<unknown> | Iterator<unknown>;

/** Describes a seekable input, which can be read from any offset. */
export interface RandomAccess {
  readonly size: number;
  /** Whether each jump costs a network request, and each byte has to be downloaded. */
  readonly isRemote: boolean;
  read(offset: number): Chunks;
}

export function iterate(source: Chunks): ChunkIterator {
  return Symbol.asyncIterator in source
    ? source[Symbol.asyncIterator]()
    : source[Symbol.iterator]();
}

/**
 * Reads bytes from a stream of chunks of any size. A returned buffer may share the source's memory,
 * so it is valid only until the next call that fetches a chunk.
 */
export class ByteReader {
  /** The position in the input of the next byte to be consumed. */
  offset = 0;
  /** How many times the source has been read anew from another offset. */
  jumpCount = 0;
  /** The offset at which a search through junk last stopped. A header there needs more proof. */
  junkEnd: number | undefined;
  /** This is set only if the input is seekable. */
  readonly access: RandomAccess | undefined;

  #chunks: ChunkIterator;
  #buffered: Buffer = Buffer.alloc(0);
  #ended = false;
  #rewindBuffer: { offset: number; pieces: Buffer[] } | undefined;

  constructor(source: Chunks, access?: RandomAccess) {
    this.#chunks = iterate(source);
    this.access = access;
  }

  /** Whether the source has ended, so that the buffered bytes are all that remain. */
  get isComplete(): boolean {
    return this.#ended;
  }

  /**
   * Returns all the buffered bytes without consuming them. It first waits until there are at least
   * `count`, or the input ends.
   */
  async peek(count: number): Promise<Buffer> {
    if (this.#buffered.length >= count) return this.#buffered;
    const parts: Buffer[] = this.#buffered.length > 0 ? [this.#buffered] : [];
    for (let length = this.#buffered.length; length < count && !this.#ended;) {
      // Copy the last chunk, because a source may reuse its buffer for the next one.
      if (parts.length > 0) parts.push(Buffer.from(parts.pop()!));
      const next = await this.#chunks.next();
      if (next.done) this.#ended = true;
      else length += parts[parts.push(asBytes(next.value)) - 1]!.length;
    }
    this.#buffered = parts.length === 1 ? parts[0]! : Buffer.concat(parts);
    return this.#buffered;
  }

  /** Consumes and returns a copy of the next `count` bytes, or of fewer if the input ends. */
  async read(count: number): Promise<Buffer> {
    await this.peek(count);
    return Buffer.from(this.take(count));
  }

  /** Consumes up to `max` buffered bytes. The result is empty only at the end of the input. */
  async readSome(max = MAX_PIECE_BYTES): Promise<Buffer> {
    await this.peek(1);
    return this.take(Math.min(max, MAX_PIECE_BYTES));
  }

  /** Consumes the next `count` bytes, or all the rest, in pieces as they arrive. */
  async *pieces(count = Infinity, maxPieceBytes = MAX_PIECE_BYTES): AsyncGenerator<Buffer> {
    for (let left = count; left > 0;) {
      const piece = await this.readSome(Math.min(left, maxPieceBytes));
      if (piece.length === 0) return;
      left -= piece.length;
      yield piece;
    }
  }

  /** Skips `count` bytes. Returns false if the input ended first. */
  async skip(count: number): Promise<boolean> {
    const end = this.offset + count;
    if (this.access && count > this.#buffered.length + MIN_JUMP_BYTES)
      await this.jumpTo(Math.max(Math.min(end, this.access.size), this.offset));
    while (this.offset < end && !(await this.atEnd())) this.take(end - this.offset);
    return this.offset >= end;
  }

  /** Seeks to `offset`. The input must have `access`. */
  async jumpTo(offset: number): Promise<void> {
    const ahead = offset - this.offset;
    if (ahead >= 0 && ahead <= this.#buffered.length) return void this.take(ahead);
    await this.close();
    this.jumpCount++;
    this.#chunks = iterate(this.access!.read(offset));
    this.#buffered = Buffer.alloc(0);
    this.#ended = false;
    this.#rewindBuffer = undefined;
    this.offset = offset;
  }

  /**
   * Whether the next bytes match `pattern`, in which `?` stands for any byte. It returns at the
   * first mismatch, without waiting for the rest.
   */
  async startsWith(pattern: string): Promise<boolean> {
    for (let i = 0; i < pattern.length; i++) {
      const byte = this.#buffered[i] ?? (await this.peek(i + 1))[i];
      if (byte === undefined || (pattern[i] !== '?' && byte !== pattern.charCodeAt(i)))
        return false;
    }
    return true;
  }

  async atEnd(): Promise<boolean> {
    return (await this.peek(1)).length === 0;
  }

  /** Starts or stops keeping a copy of the consumed bytes, which `rewind` can put back. */
  keepForRewind(shouldKeep: boolean): void {
    this.#rewindBuffer = shouldKeep ? { offset: this.offset, pieces: [] } : undefined;
  }

  /**
   * Goes back to where `keepForRewind` was called. Returns false if the bytes were too many to
   * keep.
   */
  rewind(): boolean {
    if (!this.#rewindBuffer) return false;
    this.#buffered = Buffer.concat([...this.#rewindBuffer.pieces, this.#buffered]);
    this.offset = this.#rewindBuffer.offset;
    this.#rewindBuffer = undefined;
    return true;
  }

  /** Tells the source that no more chunks are wanted. */
  async close(): Promise<void> {
    if (!this.#ended) await this.#chunks.return?.();
  }

  /** Consumes up to `count` of the bytes that `peek` returned. */
  take(count: number): Buffer {
    const taken = this.#buffered.subarray(0, count);
    this.#buffered = this.#buffered.subarray(taken.length);
    this.offset += taken.length;
    this.#rewindBuffer?.pieces.push(Buffer.from(taken));
    if (this.#rewindBuffer && this.offset - this.#rewindBuffer.offset > MAX_REWIND_BYTES)
      this.keepForRewind(false);
    return taken;
  }
}
