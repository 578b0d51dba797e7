import type { ByteReader } from './byte-reader.js';
import { startsWithAny } from './chunks.js';

export const ID3_SIGNATURES = ['ID3\x02\0', 'ID3\x03\0', 'ID3\x04\0'];

/** Passes over any ID3v2 tags, which taggers put before and after files of every kind. */
export async function skipId3(input: ByteReader): Promise<void> {
  while (await startsWithAny(input, ID3_SIGNATURES)) {
    const head = await input.read(10);
    const length = head.subarray(6).reduce((sum, byte) => sum * 128 + (byte & 127), 0);
    const hasFooter = (head[5] ?? 0) & 0x10;
    await input.skip(length + (hasFooter ? 10 : 0));
  }
}
