// Skips the tags, padding and junk between two files, or between the frames of a damaged file.
import { anyPattern, type Boundary, firstOf, piecesUntil } from './boundaries.js';
import type { ByteReader } from './byte-reader.js';
import { startsWithAny } from './chunks.js';
import type { AudioPart } from './parts.js';
import { APE_SIGNATURE, ID3_SIGNATURES, ID3V1_BYTES, skipApe, skipId3 } from './tags.js';

/** A Lyrics3 tag states its length only at its end, so it is recognised by its end marker. */
const LYRICS_ENDS = ['LYRICS200', 'LYRICSEND'];
const TAG_MARKS = anyPattern([...ID3_SIGNATURES, APE_SIGNATURE, ...LYRICS_ENDS]);
const EXTENDED_ID3V1_BYTES = 227;
const PADDING = new Set([0x00, 0xff, 0x0a, 0x0d, 0x20]);

export function isAllPadding(bytes: Uint8Array): boolean {
  return bytes.every((byte) => PADDING.has(byte));
}

/**
 * Skips everything before `next`. Returns how many of those bytes were neither tags nor padding.
 */
export async function skipGap(input: ByteReader, next: Boundary): Promise<number> {
  const boundary = firstOf(next, TAG_MARKS);
  for (let junkBytes = 0; ;) {
    await skipId3(input);
    let tagBytes = 0;
    if (await input.startsWith('TAG'))
      tagBytes = ID3V1_BYTES + ((await input.startsWith('TAG+')) ? EXTENDED_ID3V1_BYTES : 0);

    const start = input.offset;
    let isPadding = true;
    for await (const piece of piecesUntil(input, boundary)) {
      const tagLeft = Math.max(start + tagBytes - (input.offset - piece.length), 0);
      isPadding &&= isAllPadding(piece.subarray(tagLeft));
    }
    const passed = isPadding ? 0 : input.offset - start - tagBytes;

    if (await startsWithAny(input, LYRICS_ENDS)) await input.skip(LYRICS_ENDS[0]!.length);
    else if (await input.startsWith(APE_SIGNATURE))
      junkBytes += Math.max(passed - (await skipApe(input)), 0);
    else if (await startsWithAny(input, ID3_SIGNATURES)) junkBytes += passed;
    else {
      if (junkBytes + passed > 0) input.junkEnd = input.offset;
      return junkBytes + passed;
    }
  }
}

/** Yields a warning about junk after a file, unless the junk is too short to be lost audio. */
export function* trailingJunkWarning(junkBytes: number): Generator<AudioPart> {
  if (junkBytes <= ID3V1_BYTES) return;
  yield {
    type: 'warning',
    message: `${junkBytes} bytes follow the length that the header gives, and were left out.`,
  };
}
