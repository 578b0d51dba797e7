// Helpers for the chunks of WAV and AIFF files, which allow for the common mistakes of their
// writers.
import type { ByteReader } from './byte-reader.js';

export async function startsWithAny(
  input: ByteReader,
  patterns: readonly string[],
): Promise<boolean> {
  for (const pattern of patterns) if (await input.startsWith(pattern)) return true;
  return false;
}

/**
 * A chunk's name is any four printable characters, such as "(c) ", that do not start with a space.
 */
export function isChunkName(bytes: Buffer): boolean {
  return /^[\x21-\x7e][\x20-\x7e]{3}$/.test(bytes.toString('latin1', 0, 4));
}

/** Whether a 32-bit length is a placeholder, which programs use when they write to a pipe. */
export function isUnknownLength(length: number): boolean {
  return length === 0 || (length >= 0x7f000000 && length <= 0x80001000) || length >= 0xffff0000;
}

/** Skips the padding byte after a chunk of odd length, unless the writer has left that byte out. */
export async function skipPadding(input: ByteReader, chunkBytes: number): Promise<void> {
  if (chunkBytes % 2 === 0) return;
  const next = await input.peek(1);
  if (next[0] === 0 || !isChunkName(await input.peek(4))) await input.skip(1);
}
