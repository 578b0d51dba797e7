// What WAV and AIFF have in common: chunks with four-letter names, and the ways writers break them.
import type { ByteReader } from './byte-reader.js';

export async function startsWithAny(
  input: ByteReader,
  patterns: readonly string[],
): Promise<boolean> {
  for (const pattern of patterns) if (await input.startsWith(pattern)) return true;
  return false;
}

/** Any four printable characters will do, such as AIFF's "(c) ", unless the first is a space. */
export function isChunkName(bytes: Buffer): boolean {
  return /^[\x21-\x7e][\x20-\x7e]{3}$/.test(bytes.toString('latin1', 0, 4));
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
