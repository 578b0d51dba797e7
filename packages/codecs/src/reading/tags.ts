// What taggers put before and after files of every kind.
import { type Boundary, startingWith } from './boundaries.js';
import type { ByteReader } from './byte-reader.js';
import { startsWithAny } from './chunks.js';

export const ID3_SIGNATURES = ['ID3\x02\0', 'ID3\x03\0', 'ID3\x04\0'];
export const APE_SIGNATURE = 'APETAGEX';
const LYRICS_SIGNATURE = 'LYRICSBEGIN';
export const TAG_STARTS = [...ID3_SIGNATURES, APE_SIGNATURE, LYRICS_SIGNATURE, 'TAG'];

/** The starts that audio will not have by chance, even in hours of it. */
export const SURE_ID3_STARTS = ID3_SIGNATURES.map((start) => `${start}\0\0`);
export const SURE_TAG_STARTS = [
  ...SURE_ID3_STARTS,
  APE_SIGNATURE,
  LYRICS_SIGNATURE,
  'LIST????INFO',
  'LIST????adtl',
  'id3 ????ID3',
  'ID3 ????ID3',
];

export const ID3V1_BYTES = 128;
const APE_HEAD_BYTES = 32;
const APE_IS_HEADER = 1 << 29;

/** "TAG" alone proves nothing, so an ID3v1 tag must be followed by `next` or by the end. */
export function id3v1Before(next: Boundary): Boundary {
  return startingWith(0x54, (bytes, at, isAll) => {
    if ((bytes[at + 1] ?? 0x41) !== 0x41 || (bytes[at + 2] ?? 0x47) !== 0x47) return 'no';
    const end = at + ID3V1_BYTES;
    if (end >= bytes.length) return !isAll ? 'maybe' : end === bytes.length ? 'yes' : 'no';
    const found = next(bytes.subarray(end), 1, isAll);
    return !found ? 'no' : found.isSure ? 'yes' : 'maybe';
  });
}

export async function skipId3(input: ByteReader): Promise<void> {
  while (await startsWithAny(input, ID3_SIGNATURES)) {
    const head = await input.read(10);
    const length = head.subarray(6).reduce((sum, byte) => sum * 128 + (byte & 127), 0);
    const hasFooter = (head[5] ?? 0) & 0x10;
    await input.skip(length + (hasFooter ? 10 : 0));
  }
}

/**
 * Passes over an APE tag from its header, or over the footer of one that has none. Gives the
 * number of bytes before the footer that were the tag's.
 */
export async function skipApe(input: ByteReader): Promise<number> {
  const head = await input.read(APE_HEAD_BYTES);
  if (head.length < APE_HEAD_BYTES) return 0;
  const length = head.readUInt32LE(12);
  if (!(head.readUInt32LE(20) & APE_IS_HEADER)) return length;
  await input.skip(length);
  return 0;
}

/** Passes over the tags that come next, of the kinds that begin by saying how long they are. */
export async function skipTags(input: ByteReader): Promise<void> {
  for (await skipId3(input); await input.startsWith(APE_SIGNATURE); await skipId3(input))
    await skipApe(input);
}
