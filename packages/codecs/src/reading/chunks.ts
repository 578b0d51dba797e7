// What WAV and AIFF have in common: chunks with four-letter names, and the ways writers break them.
import type { ByteReader } from './byte-reader.js';

/** How the files begin that may follow one another in a pipe. `?` is any byte. */
export const WAV_SIGNATURES = [
  'RIFF????WAVE',
  'RIFX????WAVE',
  'RF64????WAVE',
  'BW64????WAVE',
  'riff.\x91\xcf\x11',
];
export const AIFF_SIGNATURES = ['FORM????AIFF', 'FORM????AIFC'];
export const AU_SIGNATURE = '.snd\0\0';
export const FILE_SIGNATURES = [...WAV_SIGNATURES, ...AIFF_SIGNATURES, AU_SIGNATURE];

/** Tags that are written after audio whose length was never filled in. */
const TAG_SIGNATURES = ['LIST????INFO', 'LIST????adtl', 'id3 ????ID3', 'ID3 ????ID3'];

export async function startsWithAny(
  input: ByteReader,
  patterns: readonly string[],
): Promise<boolean> {
  for (const pattern of patterns) if (await input.startsWith(pattern)) return true;
  return false;
}

export function isChunkName(bytes: Buffer): boolean {
  return /^[\w][\x20-\x7e]{3}$/.test(bytes.toString('latin1', 0, 4));
}

/** Whether a 32-bit length is one of those that writers put down when they cannot know it. */
export function isUnknownLength(length: number): boolean {
  return length === 0 || (length >= 0x7f000000 && length <= 0x80001000) || length >= 0xffff0000;
}

/** Passes over the byte that pads an odd chunk, which some writers leave out. */
export async function skipPadding(input: ByteReader, chunkBytes: number): Promise<void> {
  if (chunkBytes % 2 === 0) return;
  const next = await input.peek(1);
  if (next[0] === 0 || !isChunkName(await input.peek(4))) await input.skip(1);
}

/** Where one of `patterns` starts in `bytes`, or might if there were more bytes. */
function findStart(bytes: Buffer, patterns: readonly string[], from: number): number {
  let first = bytes.length;
  for (const pattern of patterns) {
    const name = pattern.slice(0, 4);
    const whole = bytes.indexOf(name, from, 'latin1');
    if (whole >= 0) first = Math.min(first, whole);
    for (let at = Math.max(bytes.length - 3, from); at < first; at++) {
      if (name.startsWith(bytes.toString('latin1', at))) first = at;
    }
  }
  return first;
}

/** The input up to its end or the first of `patterns`. */
export async function* piecesUntil(
  input: ByteReader,
  patterns: readonly string[],
): AsyncGenerator<Buffer> {
  while (!(await input.atEnd()) && !(await startsWithAny(input, patterns))) {
    const ahead = (await input.peek(1)).subarray(0, 64 * 1024);
    yield await input.some(findStart(ahead, patterns, 1));
  }
}

/** Audio of unknown length: all up to the end of the input, a tag, or the next file. */
export function unboundedAudio(input: ByteReader): AsyncGenerator<Buffer> {
  return piecesUntil(input, [...FILE_SIGNATURES, ...TAG_SIGNATURES]);
}
