// What lies between files, or between the frames of a damaged one: tags, padding and junk.
import { anyPattern, type Boundary, firstOf, piecesUntil } from './boundaries.js';
import type { ByteReader } from './byte-reader.js';
import { startsWithAny } from './chunks.js';
import type { AudioPart } from './parts.js';
import { APE_SIGNATURE, ID3_SIGNATURES, ID3V1_BYTES, skipApe, skipId3 } from './tags.js';

/** A Lyrics3 tag has its length at its end. */
const LYRICS_ENDS = ['LYRICS200', 'LYRICSEND'];
const TAG_MARKS = anyPattern([...ID3_SIGNATURES, APE_SIGNATURE, ...LYRICS_ENDS]);
const EXTENDED_ID3V1_BYTES = 227;
const PADDING = new Set([0x00, 0xff, 0x0a, 0x0d, 0x20]);

/** Passes over all that comes before `next`. Gives the bytes that were neither tags nor padding. */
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
      isPadding &&= piece.subarray(tagLeft).every((byte) => PADDING.has(byte));
    }
    const passed = isPadding ? 0 : input.offset - start - tagBytes;

    if (await startsWithAny(input, LYRICS_ENDS)) await input.skip(LYRICS_ENDS[0]!.length);
    else if (await input.startsWith(APE_SIGNATURE))
      junkBytes += Math.max(passed - (await skipApe(input)), 0);
    else if (await startsWithAny(input, ID3_SIGNATURES)) junkBytes += passed;
    else return junkBytes + passed;
  }
}

/** Warns of junk after a file, unless it is too little to have been audio worth a word. */
export function* leftovers(junkBytes: number): Generator<AudioPart> {
  if (junkBytes <= ID3V1_BYTES) return;
  yield {
    type: 'warning',
    message: `${junkBytes} bytes follow the length that the header gives, and were left out.`,
  };
}
