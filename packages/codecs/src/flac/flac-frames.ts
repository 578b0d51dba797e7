// The decoder can find frames by itself, but then loses the last ones when they are short or a tag
// follows, and passes over damage without a word. So they are found here.

const MAX_HEADER_BYTES = 16;
/** More than the largest frame that the format allows. */
const MAX_FRAME_BYTES = 2 ** 22;
/** Audio can look like a header by chance, but not often in one frame. */
const MAX_STARTS = 8;

function crcTable(polynomial: number, bits: number): Uint16Array {
  return Uint16Array.from({ length: 256 }, (_, byte) => {
    let crc = byte << (bits - 8);
    for (let i = 0; i < 8; i++) crc = (crc << 1) ^ (crc >> (bits - 1) ? polynomial : 0);
    return crc;
  });
}

function isHeader(bytes: Buffer, at: number, crc8: Uint16Array): boolean {
  if (at + 6 > bytes.length || (bytes[at + 1]! & 0xfe) !== 0xf8) return false;
  const [sizeCode, rateCode] = [bytes[at + 2]! >> 4, bytes[at + 2]! & 15];
  const numberBytes = Math.max(Math.clz32(~(bytes[at + 4]! << 24)), 1);
  const sizeBytes = sizeCode === 6 ? 1 : sizeCode === 7 ? 2 : 0;
  const rateBytes = rateCode === 12 ? 1 : rateCode > 12 ? 2 : 0;
  const header = bytes.subarray(at, at + 5 + numberBytes + sizeBytes + rateBytes);
  return header.reduce((crc, byte) => crc8[crc ^ byte]!, 0) === 0;
}

/** Cuts a FLAC stream into frames. A frame runs from one header to another, and its CRC holds. */
export class FlacFrames {
  /** Set once bytes that belong to no frame have been passed over. */
  isDamaged = false;
  /** Set by `end`. */
  endsInMidFrame = false;

  readonly #crc8 = crcTable(0x107, 8);
  readonly #crc16 = crcTable(0x18005, 16);
  #bytes = Buffer.alloc(0);
  #scanned = 0;
  /** Where the present frame may have begun. */
  #starts: number[] = [];

  /** Returns the frames that a piece completes. */
  push(piece: Uint8Array): Uint8Array[] {
    this.#bytes = Buffer.concat([this.#bytes, piece]);
    return this.#scan(this.#bytes.length - MAX_HEADER_BYTES);
  }

  /** Returns the last frames. */
  end(): Uint8Array[] {
    const frames = this.#scan(this.#bytes.length);
    const bytes = this.#bytes;
    const tags = ['TAG', 'APETAGEX', 'ID3'].map((tag) => bytes.lastIndexOf(tag));
    const end = [bytes.length, ...tags].find((at) => at > 0 && this.#holds(0, at));
    this.endsInMidFrame = end === undefined && this.#starts.length > 0;
    return end === undefined ? frames : [...frames, bytes.subarray(0, end)];
  }

  #scan(limit: number): Uint8Array[] {
    const bytes = this.#bytes;
    const frames: Uint8Array[] = [];
    let kept = 0;
    for (
      let at = bytes.indexOf(0xff, this.#scanned);
      at >= 0 && at < limit;
      at = bytes.indexOf(0xff, at + 1)
    ) {
      if (!isHeader(bytes, at, this.#crc8)) continue;
      const start = this.#starts.find((candidate) => this.#holds(candidate, at));
      if (start !== undefined) {
        frames.push(bytes.subarray(start, at));
        this.isDamaged ||= start > kept;
        this.#starts = [];
        kept = at;
      }
      this.#starts = [...this.#starts, at].slice(-MAX_STARTS);
    }
    if (limit - kept > MAX_FRAME_BYTES) [kept, this.#starts, this.isDamaged] = [limit, [], true];

    this.#bytes = bytes.subarray(kept);
    this.#scanned = Math.max(limit - kept, 0);
    this.#starts = this.#starts.map((start) => start - kept);
    return frames;
  }

  #holds(start: number, end: number): boolean {
    const [bytes, table] = [this.#bytes, this.#crc16];
    let crc = 0;
    for (let i = start; i < end; i++) crc = ((crc << 8) & 0xffff) ^ table[(crc >> 8) ^ bytes[i]!]!;
    return crc === 0;
  }
}
