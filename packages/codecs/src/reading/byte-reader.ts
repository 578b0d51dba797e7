import { asBytes } from '@wavepipe/pcm';

/** The most that `some` returns, which bounds the work and memory of each step after it. */
export const MAX_PIECE_BYTES = 64 * 1024;
const MAX_MEMORY_BYTES = 16 * 2 ** 20;
/** Reading on is cheaper than a jump that is shorter than this. */
const MIN_JUMP_BYTES = 256 * 1024;

export type Chunks = AsyncIterable<unknown> | Iterable<unknown>;

/** An input that can be read from any byte. */
export interface RandomAccess {
  readonly size: number;
  /** Whether each jump is a request over a network, and each byte a download. */
  readonly isRemote: boolean;
  read(offset: number): Chunks;
}

function iterate(source: Chunks): AsyncIterator<unknown> | Iterator<unknown> {
  return Symbol.asyncIterator in source
    ? source[Symbol.asyncIterator]()
    : source[Symbol.iterator]();
}

/** Reads a stream of chunks by the byte. A result is good until the next call that has to wait. */
export class ByteReader {
  /** How many bytes have been read. */
  offset = 0;
  readonly access: RandomAccess | undefined;

  #chunks: AsyncIterator<unknown> | Iterator<unknown>;
  #held: Buffer = Buffer.alloc(0);
  #ended = false;
  #memory: { offset: number; pieces: Buffer[] } | undefined;

  constructor(source: Chunks, access?: RandomAccess) {
    this.#chunks = iterate(source);
    this.access = access;
  }

  /** Whether the bytes at hand are all that there will be. */
  get hasAll(): boolean {
    return this.#ended;
  }

  /** All that has arrived and not been read, which is at least `count` bytes unless the input ends. */
  async peek(count: number): Promise<Buffer> {
    if (this.#held.length >= count) return this.#held;
    const parts: Buffer[] = this.#held.length > 0 ? [this.#held] : [];
    for (let length = this.#held.length; length < count && !this.#ended;) {
      // A source may fill the same buffer again once it is asked for more.
      if (parts.length > 0) parts.push(Buffer.from(parts.pop()!));
      const next = await this.#chunks.next();
      if (next.done) this.#ended = true;
      else length += parts[parts.push(asBytes(next.value)) - 1]!.length;
    }
    this.#held = parts.length === 1 ? parts[0]! : Buffer.concat(parts);
    return this.#held;
  }

  /** A copy of the next `count` bytes, or of fewer if the input ends. */
  async read(count: number): Promise<Buffer> {
    await this.peek(count);
    return Buffer.from(this.take(count));
  }

  /** Whatever is at hand, up to `max` bytes. It is empty only at the end of the input. */
  async some(max = MAX_PIECE_BYTES): Promise<Buffer> {
    await this.peek(1);
    return this.take(Math.min(max, MAX_PIECE_BYTES));
  }

  /** The next `count` bytes, or all the rest, in pieces as they arrive. */
  async *pieces(count = Infinity, maxPieceBytes = MAX_PIECE_BYTES): AsyncGenerator<Buffer> {
    for (let left = count; left > 0;) {
      const piece = await this.some(Math.min(left, maxPieceBytes));
      if (piece.length === 0) return;
      left -= piece.length;
      yield piece;
    }
  }

  /** Passes over `count` bytes, and says whether there were that many. */
  async skip(count: number): Promise<boolean> {
    const end = this.offset + count;
    if (this.access && count > this.#held.length + MIN_JUMP_BYTES)
      await this.jumpTo(Math.max(Math.min(end, this.access.size), this.offset));
    while (this.offset < end && !(await this.atEnd())) this.take(end - this.offset);
    return this.offset >= end;
  }

  /** Goes to any byte of an input that has `access`. */
  async jumpTo(offset: number): Promise<void> {
    const ahead = offset - this.offset;
    if (ahead >= 0 && ahead <= this.#held.length) return void this.take(ahead);
    await this.close();
    this.#chunks = iterate(this.access!.read(offset));
    this.#held = Buffer.alloc(0);
    this.#ended = false;
    this.#memory = undefined;
    this.offset = offset;
  }

  /** Whether the input goes on with `pattern`, where `?` is any byte. Waits no longer than it must. */
  async startsWith(pattern: string): Promise<boolean> {
    for (let i = 0; i < pattern.length; i++) {
      const byte = this.#held[i] ?? (await this.peek(i + 1))[i];
      if (byte === undefined || (pattern[i] !== '?' && byte !== pattern.charCodeAt(i)))
        return false;
    }
    return true;
  }

  async atEnd(): Promise<boolean> {
    return (await this.peek(1)).length === 0;
  }

  /** Keeps what is read from here on, so that `rewind` can put it back; or stops keeping it. */
  remember(shouldRemember: boolean): void {
    this.#memory = shouldRemember ? { offset: this.offset, pieces: [] } : undefined;
  }

  /** Goes back to where remembering began. Says false if there was too much to keep. */
  rewind(): boolean {
    if (!this.#memory) return false;
    this.#held = Buffer.concat([...this.#memory.pieces, this.#held]);
    this.offset = this.#memory.offset;
    this.#memory = undefined;
    return true;
  }

  /** Tells the source that no more is wanted. */
  async close(): Promise<void> {
    if (!this.#ended) await this.#chunks.return?.();
  }

  /** Up to `count` of the bytes that `peek` has shown. */
  take(count: number): Buffer {
    const taken = this.#held.subarray(0, count);
    this.#held = this.#held.subarray(taken.length);
    this.offset += taken.length;
    this.#memory?.pieces.push(Buffer.from(taken));
    if (this.#memory && this.offset - this.#memory.offset > MAX_MEMORY_BYTES) this.remember(false);
    return taken;
  }
}
