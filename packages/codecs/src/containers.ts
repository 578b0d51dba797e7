// This is a separate entry point because `wavepipe/pcm` exports it, and so nothing that it imports
// may do I/O.
import { WavepipeError } from '@wavepipe/core';
import type { FormatLimits } from '@wavepipe/pcm';
import { readAiff } from './aiff/aiff.js';
import { readAu } from './au/au.js';
import { PCM_SIGNATURES, signatureAt } from './detect/signatures.js';
import { anyPattern, firstOf } from './reading/boundaries.js';
import { ByteReader } from './reading/byte-reader.js';
import { trailingJunkWarning, skipGap } from './reading/gaps.js';
import type { AudioPart, FileReader } from './reading/parts.js';
import { Playhead } from './reading/playhead.js';
import { id3v1Before, skipId3, LONG_TAG_STARTS } from './reading/tags.js';
import { readWav } from './wav/wav.js';

export type { AudioPart };

export const PCM_READERS: Readonly<Record<string, FileReader>> = {
  WAV: readWav,
  AIFF: readAiff,
  AU: readAu,
};

const NEXT_FILE = anyPattern(PCM_SIGNATURES);
const NEXT_FILE_OR_TAG = anyPattern([...PCM_SIGNATURES, ...LONG_TAG_STARTS]);
const END_OF_AUDIO = firstOf(NEXT_FILE_OR_TAG, id3v1Before(NEXT_FILE_OR_TAG));

/**
 * Reads WAV (with RIFX, RF64 and Wave64), AIFF, AIFC and AU as a stream, in constant memory. The
 * input may be split into chunks at any byte, and may hold several whole files one after another.
 */
export async function* readAudio(
  source: AsyncIterable<ArrayBufferView> | Iterable<ArrayBufferView>,
  limits?: FormatLimits,
): AsyncGenerator<AudioPart> {
  const input = new ByteReader(source);
  const context = { playhead: new Playhead(), endOfAudio: END_OF_AUDIO, limits };
  try {
    await skipId3(input);
    do {
      const read = PCM_READERS[(await signatureAt(input)) ?? ''];
      if (!read) throw new WavepipeError('UNSUPPORTED_FILE', 'This is not a WAV, AIFF or AU file.');
      yield* read(input, context);
      yield* trailingJunkWarning(await skipGap(input, NEXT_FILE));
    } while (!(await input.atEnd()));
  } finally {
    await input.close();
  }
}
