import { NEXT_FILE } from '../detect/detect.js';
import { anyPattern, distanceTo, firstOf } from '../reading/boundaries.js';
import type { ByteReader } from '../reading/byte-reader.js';
import { Crc } from '../reading/crc.js';
import { skipGap } from '../reading/gaps.js';

const SIGNATURE = 'OggS\0';
const NEXT_PAGE = anyPattern([SIGNATURE]);
const NEXT_PAGE_OR_FILE = firstOf(NEXT_PAGE, NEXT_FILE);
const CRC32 = new Crc(32, 0x04c11db7);

const HEAD_BYTES = 27;
const CRC_AT = 22;
const MAX_PAGE_BYTES = 65_307;
const [CONTINUES_PACKET, FIRST_PAGE, LAST_PAGE] = [1, 2, 4];

/** A packet is kept only up to this size. Only tags with pictures are larger. */
const MAX_PACKET_BYTES = 2 ** 20;

export interface OggPage {
  /** Where it is in the input, and a copy of it. */
  readonly offset: number;
  readonly bytes: Buffer;
  readonly serial: number;
  readonly sequence: number;
  /** Its codec's count of samples at the end of its last whole packet. */
  readonly granule: number;
  readonly continuesPacket: boolean;
  readonly isFirst: boolean;
  readonly isLast: boolean;
}

/** The page that comes next, if it is whole and its CRC holds. It is not read. */
async function peekPage(input: ByteReader): Promise<OggPage | undefined> {
  const bodyStart = HEAD_BYTES + ((await input.peek(HEAD_BYTES))[HEAD_BYTES - 1] ?? 0);
  const lacing = (await input.peek(bodyStart)).subarray(HEAD_BYTES, bodyStart);
  const length = lacing.reduce((sum, size) => sum + size, bodyStart);
  const bytes = Buffer.from((await input.peek(length)).subarray(0, length));
  if (bytes.length < length) return undefined;

  const crc = bytes.readUInt32LE(CRC_AT);
  bytes.writeUInt32LE(0, CRC_AT);
  if (CRC32.of(bytes) !== crc) return undefined;
  bytes.writeUInt32LE(crc, CRC_AT);
  const flags = bytes[5]!;
  return {
    offset: input.offset,
    bytes,
    serial: bytes.readUInt32LE(14),
    sequence: bytes.readUInt32LE(18),
    granule: Number(bytes.readBigInt64LE(6)),
    continuesPacket: (flags & CONTINUES_PACKET) !== 0,
    isFirst: (flags & FIRST_PAGE) !== 0,
    isLast: (flags & LAST_PAGE) !== 0,
  };
}

/** Reads the next sound page after a jump. */
export async function findPage(input: ByteReader): Promise<OggPage | undefined> {
  for (;;) {
    const distance = await distanceTo(input, NEXT_PAGE, 2 * MAX_PAGE_BYTES);
    if (distance === undefined) return undefined;
    await input.skip(distance);
    const page = await peekPage(input);
    await input.skip(page?.bytes.length ?? 1);
    if (page) return page;
  }
}

/** The sound pages of one file, until all its streams have ended or another file begins. */
export async function* readOggPages(input: ByteReader): AsyncGenerator<OggPage> {
  const open = new Set<number>();
  let hasData = false;
  for (;;) {
    if (!(await input.startsWith(SIGNATURE))) await skipGap(input, NEXT_PAGE_OR_FILE);
    if (!(await input.startsWith(SIGNATURE))) return;
    const page = await peekPage(input);
    if (page?.isFirst && hasData) return;
    await input.skip(page?.bytes.length ?? 1);
    if (!page) continue;

    hasData ||= !page.isFirst;
    if (page.isFirst) open.add(page.serial);
    if (page.isLast) open.delete(page.serial);
    yield page;
    if (page.isLast && open.size === 0) return;
  }
}

/** Puts one stream's packets together from its pages. */
export class Packets {
  /** How many pages were missing before the last one. Below 0, it was out of order. */
  missingPages = 0;

  #sequence: number | undefined;
  /** The start of a packet that goes on in the next page, unless that start was lost. */
  #partial: Buffer | undefined;

  /** The whole packets that end on the next page. */
  of({ bytes, sequence, continuesPacket }: OggPage): Buffer[] {
    this.missingPages = sequence - 1 - (this.#sequence ?? sequence - 1);
    this.#sequence = sequence;
    let isContinued = continuesPacket;
    let partial = isContinued && this.missingPages === 0 ? this.#partial : undefined;

    const packets: Buffer[] = [];
    const bodyStart = HEAD_BYTES + bytes[HEAD_BYTES - 1]!;
    let [start, end] = [bodyStart, bodyStart];
    for (const size of bytes.subarray(HEAD_BYTES, bodyStart)) {
      end += size;
      if (size === 255) continue;
      if (!isContinued) packets.push(bytes.subarray(start, end));
      else if (partial) packets.push(Buffer.concat([partial, bytes.subarray(start, end)]));
      [start, isContinued, partial] = [end, false, undefined];
    }
    if (!isContinued) partial = bytes.subarray(start);
    else if (partial && partial.length < MAX_PACKET_BYTES)
      partial = Buffer.concat([partial, bytes.subarray(start)]);
    this.#partial = partial;
    return packets;
  }
}
