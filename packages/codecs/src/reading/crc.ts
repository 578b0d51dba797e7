/** A CRC that takes the high bit first and starts from 0, as those of FLAC and Ogg do. */
export class Crc {
  readonly #bits: number;
  /** Four lookup tables, to process four bytes per step. The CRC is kept in a word's top bits. */
  readonly #tables = new Int32Array(4 * 256);

  constructor(bits: number, polynomial: number) {
    this.#bits = bits;
    const tables = this.#tables;
    for (let byte = 0; byte < 256; byte++) {
      let crc = byte << 24;
      for (let i = 0; i < 8; i++) crc = (crc << 1) ^ (crc < 0 ? polynomial << (32 - bits) : 0);
      tables[byte] = crc;
    }
    for (let i = 256; i < tables.length; i++)
      tables[i] = (tables[i - 256]! << 8) ^ tables[tables[i - 256]! >>> 24]!;
  }

  of(bytes: Uint8Array, start = 0, end = bytes.length): number {
    const tables = this.#tables;
    let crc = 0;
    let i = start;
    for (; i + 4 <= end; i += 4) {
      crc =
        tables[768 + ((crc >>> 24) ^ bytes[i]!)]! ^
        tables[512 + (((crc >>> 16) & 255) ^ bytes[i + 1]!)]! ^
        tables[256 + (((crc >>> 8) & 255) ^ bytes[i + 2]!)]! ^
        tables[(crc & 255) ^ bytes[i + 3]!]!;
    }
    for (; i < end; i++) crc = (crc << 8) ^ tables[(crc >>> 24) ^ bytes[i]!]!;
    return crc >>> (32 - this.#bits);
  }
}
