import type { ByteReader } from '../reading/byte-reader.js';
import { piecesUntil } from '../reading/chunks.js';

export const OGG_SIGNATURE = 'OggS\0';
const HEAD_BYTES = 27;
const CONTINUES_PACKET = 1;
const FIRST_PAGE = 2;
const LAST_PAGE = 4;

/** A packet is kept only up to this size. Only tags with pictures are larger. */
const MAX_PACKET_BYTES = 2 ** 20;

export interface OggPage {
  /** The page as it is in the file. */
  readonly bytes: Buffer;
  /** The packets that end on it. */
  readonly packets: Buffer[];
  /** Its codec's count of samples at the last of them. */
  readonly granule: number;
  readonly isLast: boolean;
}

/** The pages of one logical stream, up to its last page, the next file, or the end of the input. */
export async function* readOggPages(input: ByteReader): AsyncGenerator<OggPage> {
  let serial: number | undefined;
  let hasData = false;
  let partial: Buffer = Buffer.alloc(0);

  for (;;) {
    // Damage is passed over, up to the next page.
    for await (const piece of piecesUntil(input, [OGG_SIGNATURE])) void piece;
    const head = await input.peek(HEAD_BYTES);
    if (head.length < HEAD_BYTES) return void (await input.skip(head.length));
    const flags = head[5]!;
    if (flags & FIRST_PAGE && hasData) return;
    hasData ||= !(flags & FIRST_PAGE);

    const bodyStart = HEAD_BYTES + head[26]!;
    const lacing = Buffer.from((await input.peek(bodyStart)).subarray(HEAD_BYTES, bodyStart));
    const length = lacing.reduce((sum, size) => sum + size, bodyStart);
    const bytes = await input.read(length);
    if (bytes.length < length) return;
    serial ??= bytes.readUInt32LE(14);
    if (bytes.readUInt32LE(14) !== serial) continue;

    const packets: Buffer[] = [];
    if (!(flags & CONTINUES_PACKET)) partial = Buffer.alloc(0);
    let [start, end] = [bodyStart, bodyStart];
    for (const size of lacing) {
      end += size;
      if (size === 255) continue;
      packets.push(Buffer.concat([partial, bytes.subarray(start, end)]));
      partial = Buffer.alloc(0);
      start = end;
    }
    if (partial.length < MAX_PACKET_BYTES)
      partial = Buffer.concat([partial, bytes.subarray(start)]);

    const isLast = (flags & LAST_PAGE) !== 0;
    yield { bytes, packets, granule: Number(bytes.readBigInt64LE(6)), isLast };
    if (isLast) return;
  }
}
