/** Thrown when the available bytes end before the frame does. */
export class OutOfBytes extends Error {
  /** The frame is at least this many bytes long. */
  readonly neededBytes: number;

  constructor(neededBits: number) {
    super('The frame is not whole.');
    this.neededBytes = Math.ceil(neededBits / 8);
  }
}

/** The side channel of 32-bit audio needs 33 bits, so it is kept in a Float64Array. */
export type Samples = Int32Array | Float64Array;

/** Reads bits, the most significant first. */
export class BitReader {
  /** The position of the next bit. */
  position: number;

  readonly #bytes: Uint8Array;
  readonly #view: DataView;

  constructor(bytes: Uint8Array, startByte: number) {
    this.#bytes = bytes;
    this.#view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    this.position = startByte * 8;
  }

  /** Throws `OutOfBytes` unless `bits` more bits are available. */
  need(bits: number): void {
    if (this.position + bits > this.#bytes.length * 8) throw new OutOfBytes(this.position + bits);
  }

  unsigned(bits: number): number {
    this.need(bits);
    let value = 0;
    for (let left = bits; left > 0;) {
      const used = this.position & 7;
      const count = Math.min(8 - used, left);
      const byte = this.#bytes[this.position >> 3]!;
      value = value * (1 << count) + ((byte >> (8 - used - count)) & ((1 << count) - 1));
      this.position += count;
      left -= count;
    }
    return value;
  }

  signed(bits: number): number {
    const value = this.unsigned(bits);
    return value >= 2 ** (bits - 1) ? value - 2 ** bits : value;
  }

  /** Reads a unary number: the count of 0 bits before the next 1 bit. */
  unary(): number {
    let zeros = 0;
    while (this.unsigned(1) === 0) zeros++;
    return zeros;
  }

  /** Fills `to` from `start` to `end` with Rice codes of parameter `k`. Most time is spent here. */
  rice(to: Samples, start: number, end: number, k: number): void {
    this.need((end - start) * (k + 1));
    const view = this.#view;
    const lastWord = this.#bytes.length - 4;
    let position = this.position;
    for (let i = start; i < end; i++) {
      // After the shift, the word has at least 25 valid bits, which is enough for most codes.
      const word = position >> 3 <= lastWord ? view.getInt32(position >> 3) << (position & 7) : 0;
      const zeros = Math.clz32(word);
      const bits = zeros + 1 + k;
      let folded: number;
      if (bits <= 25) {
        folded = ((zeros - 1) << k) + (word >>> (32 - bits));
        position += bits;
      } else {
        this.position = position;
        this.need((end - i) * (k + 1));
        folded = (this.unary() << k) | this.unsigned(k);
        position = this.position;
      }
      to[i] = (folded >>> 1) ^ -(folded & 1);
    }
    this.position = position;
  }
}
