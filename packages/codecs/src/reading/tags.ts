// Recognises and skips the metadata tags (ID3, APE, Lyrics3) that may surround a file of any
// format.
import { type Boundary, startingWith } from './boundaries.js';
import type { ByteReader } from './byte-reader.js';
import { startsWithAny } from './chunks.js';

export const ID3_SIGNATURES = ['ID3\x02\0', 'ID3\x03\0', 'ID3\x04\0'];
export const APE_SIGNATURE = 'APETAGEX';
const LYRICS_SIGNATURE = 'LYRICSBEGIN';
export const TAG_STARTS = [...ID3_SIGNATURES, APE_SIGNATURE, LYRICS_SIGNATURE, 'TAG'];

/** These patterns are long enough not to occur by chance, even in hours of PCM. */
export const LONG_ID3_STARTS = ID3_SIGNATURES.map((start) => `${start}\0\0`);
export const LONG_TAG_STARTS = [
  ...LONG_ID3_STARTS,
  APE_SIGNATURE,
  LYRICS_SIGNATURE,
  'LIST????INFO',
  'LIST????adtl',
  'id3 ????ID3',
  'ID3 ????ID3',
];

export const ID3_HEADER_BYTES = 10;
export const ID3V1_BYTES = 128;
const APE_HEADER_BYTES = 32;
const APE_IS_HEADER = 1 << 29;

/**
 * Finds an ID3v1 tag. Its marker "TAG" (54 41 47 in hex) can occur by chance, so the tag counts only
 * if the boundary `next` or the end of the input follows it.
 */
export function id3v1Before(next: Boundary): Boundary {
  return startingWith(0x54, (bytes, at, isComplete) => {
    if ((bytes[at + 1] ?? 0x41) !== 0x41 || (bytes[at + 2] ?? 0x47) !== 0x47) return 'no';
    const end = at + ID3V1_BYTES;
    if (end >= bytes.length) return !isComplete ? 'maybe' : end === bytes.length ? 'yes' : 'no';
    const found = next(bytes.subarray(end), 1, isComplete);
    return !found ? 'no' : found.isSure ? 'yes' : 'maybe';
  });
}

/** Returns the whole length of the ID3v2 tag whose header starts `bytes`. */
export function id3Bytes(bytes: Buffer): number {
  const size = bytes
    .subarray(6, ID3_HEADER_BYTES)
    .reduce((sum, byte) => sum * 128 + (byte & 127), 0);
  const hasFooter = (bytes[5] ?? 0) & 0x10;
  return size + ID3_HEADER_BYTES * (hasFooter ? 2 : 1);
}

export async function skipId3(input: ByteReader): Promise<void> {
  while (await startsWithAny(input, ID3_SIGNATURES))
    await input.skip(id3Bytes(await input.peek(ID3_HEADER_BYTES)));
}

/**
 * Skips an APE tag, starting at its header. If the tag has only a footer, this skips the footer and
 * returns the tag's length, which tells the caller how many earlier bytes belonged to the tag.
 */
export async function skipApe(input: ByteReader): Promise<number> {
  const header = await input.read(APE_HEADER_BYTES);
  if (header.length < APE_HEADER_BYTES) return 0;
  const length = header.readUInt32LE(12);
  if (!(header.readUInt32LE(20) & APE_IS_HEADER)) return length;
  await input.skip(length);
  return 0;
}

/** Skips any ID3v2 and APE tags that come next. These kinds state their length at their start. */
export async function skipTags(input: ByteReader): Promise<void> {
  for (await skipId3(input); await input.startsWith(APE_SIGNATURE); await skipId3(input))
    await skipApe(input);
}
