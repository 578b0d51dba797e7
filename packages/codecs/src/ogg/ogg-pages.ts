import { NEXT_FILE } from '../detect/detect.js';
import { anyPattern, distanceTo, firstOf } from '../reading/boundaries.js';
import type { ByteReader } from '../reading/byte-reader.js';
import { Crc } from '../reading/crc.js';
import { skipGap } from '../reading/gaps.js';

const SIGNATURE = 'OggS\0';
const NEXT_PAGE = anyPattern([SIGNATURE]);
const NEXT_PAGE_OR_FILE = firstOf(NEXT_PAGE, NEXT_FILE);
const CRC32 = new Crc(32, 0x04c11db7);

const HEADER_BYTES = 27;
const CRC_AT = 22;
const MAX_PAGE_BYTES = 65_307;
const [CONTINUES_PACKET, FIRST_PAGE, LAST_PAGE] = [1, 2, 4];

/** A packet is truncated at this size. Only comment packets with pictures are larger. */
const MAX_PACKET_BYTES = 2 ** 20;

export interface OggPage {
  /** The page's offset in the input, and a copy of its bytes. */
  readonly offset: number;
  readonly bytes: Buffer;
  readonly serial: number;
  readonly sequence: number;
  /**
   * The granule position: the codec's count of sample frames at the end of the page's last whole
   * packet.
   */
  readonly granule: number;
  readonly continuesPacket: boolean;
  readonly isFirst: boolean;
  readonly isLast: boolean;
}

/** Returns the next page without consuming it, if the page is complete and its CRC is right. */
async function peekPage(input: ByteReader): Promise<OggPage | undefined> {
  const bodyStart = HEADER_BYTES + ((await input.peek(HEADER_BYTES))[HEADER_BYTES - 1] ?? 0);
  const segmentSizes = (await input.peek(bodyStart)).subarray(HEADER_BYTES, bodyStart);
  const length = segmentSizes.reduce((sum, size) => sum + size, bodyStart);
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

/** Finds and consumes the next intact page after a seek. */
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

/** Yields the intact pages of one file, until all its streams have ended or another file starts. */
export async function* readOggPages(input: ByteReader): AsyncGenerator<OggPage> {
  const open = new Set<number>();
  let hasData = false;
  for (;;) {
    if (!(await input.startsWith(SIGNATURE))) await skipGap(input, NEXT_PAGE_OR_FILE);
    if (!(await input.startsWith(SIGNATURE))) return;
    const page = await peekPage(input);
    if (page?.isFirst && (hasData || open.has(page.serial))) return;
    await input.skip(page?.bytes.length ?? 1);
    if (!page) continue;

    hasData ||= !page.isFirst;
    if (page.isFirst) open.add(page.serial);
    if (page.isLast) open.delete(page.serial);
    yield page;
    if (page.isLast && open.size === 0) return;
  }
}

/** Assembles the packets of one logical stream from its pages. */
export class PacketAssembler {
  /**
   * How many pages were missing before the latest page. It is negative if that page was out of
   * order.
   */
  missingPages = 0;

  #sequence: number | undefined;
  /**
   * The start of a packet that continues in the next page. It is undefined if that start was lost.
   */
  #partial: Buffer | undefined;

  /** Takes the stream's next page, and returns the complete packets that end on it. */
  addPage({ bytes, sequence, continuesPacket }: OggPage): Buffer[] {
    this.missingPages = sequence - 1 - (this.#sequence ?? sequence - 1);
    this.#sequence = sequence;
    let isContinued = continuesPacket;
    let partial = isContinued && this.missingPages === 0 ? this.#partial : undefined;

    const packets: Buffer[] = [];
    const bodyStart = HEADER_BYTES + bytes[HEADER_BYTES - 1]!;
    let [start, end] = [bodyStart, bodyStart];
    for (const size of bytes.subarray(HEADER_BYTES, bodyStart)) {
      end += size;
      // A segment of the largest size does not end its packet.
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
