import { WavepipeError } from '@wavepipe/core';
import type { FormatLimits } from '@wavepipe/pcm';
import { readAiff } from './aiff/aiff.js';
import { readAu } from './au/au.js';
import { ByteReader } from './reading/byte-reader.js';
import {
  AIFF_SIGNATURES,
  AU_SIGNATURE,
  FILE_SIGNATURES,
  piecesUntil,
  startsWithAny,
  WAV_SIGNATURES,
} from './reading/chunks.js';
import type { AudioPart, FileReader } from './reading/parts.js';
import { skipId3 } from './reading/tags.js';
import { readWav } from './wav/wav.js';

/** An ID3v1 tag is this long. Leftovers that are no longer are not worth a warning. */
const SMALL_TAG_BYTES = 128;

/** The reader for the WAV, AIFF or AU file that comes next, if one does. */
export async function pcmReaderFor(
  input: ByteReader,
  limits?: FormatLimits,
): Promise<FileReader | undefined> {
  if (await startsWithAny(input, WAV_SIGNATURES)) return (from) => readWav(from, limits);
  if (await startsWithAny(input, AIFF_SIGNATURES)) return readAiff;
  return (await input.startsWith(AU_SIGNATURE)) ? readAu : undefined;
}

/** Passes over whatever lies between a file and the next of `signatures`, and warns if it is much. */
export async function* skipLeftovers(
  input: ByteReader,
  signatures = FILE_SIGNATURES,
): AsyncGenerator<AudioPart> {
  let skipped = 0;
  for await (const piece of piecesUntil(input, signatures)) skipped += piece.length;
  if (skipped <= SMALL_TAG_BYTES) return;
  yield {
    type: 'warning',
    message: `${skipped} bytes follow the length that the header gives, and were left out.`,
  };
}

/**
 * Reads WAV (with RIFX, RF64 and Wave64), AIFF, AIFC and AU as a stream, in flat memory. The input
 * may be cut anywhere, and may hold several whole files one after another.
 */
export async function* readAudio(
  source: AsyncIterable<ArrayBufferView> | Iterable<ArrayBufferView>,
  limits?: FormatLimits,
): AsyncGenerator<AudioPart> {
  const input = new ByteReader(source);
  try {
    await skipId3(input);
    do {
      const read = await pcmReaderFor(input, limits);
      if (!read) throw new WavepipeError('UNSUPPORTED_FILE', 'This is not a WAV, AIFF or AU file.');
      yield* read(input);
      await skipId3(input);
      yield* skipLeftovers(input);
    } while (!(await input.atEnd()));
  } finally {
    await input.close();
  }
}
