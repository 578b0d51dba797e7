/**
 * A recording's audio that its reader has not asked for yet. Each chunk that it gives has its own
 * ArrayBuffer, so it is aligned for any kind of typed array.
 */
export class UnreadAudio {
  readonly #chunkBytes: number | undefined;
  readonly #pieces: Buffer[] = [];
  #length = 0;

  /** With no `chunkBytes`, the chunks are the pieces as they were added. */
  constructor(chunkBytes: number | undefined) {
    this.#chunkBytes = chunkBytes;
  }

  /** The piece must have its own ArrayBuffer. */
  add(piece: Buffer): void {
    this.#pieces.push(piece);
    this.#length += piece.length;
  }

  /** Gives the next chunk, if it is complete. If no more audio will come, it may be short. */
  take(isOver: boolean): Buffer | undefined {
    const pieces = this.#pieces;
    if (this.#chunkBytes === undefined) return pieces.shift();
    if (this.#length < (isOver ? 1 : this.#chunkBytes)) return undefined;

    const chunk = Buffer.allocUnsafeSlow(Math.min(this.#chunkBytes, this.#length));
    for (let at = 0; at < chunk.length;) {
      const copied = pieces[0]!.copy(chunk, at);
      at += copied;
      if (copied === pieces[0]!.length) pieces.shift();
      else pieces[0] = pieces[0]!.subarray(copied);
    }
    this.#length -= chunk.length;
    return chunk;
  }

  clear(): void {
    this.#pieces.length = this.#length = 0;
  }
}
