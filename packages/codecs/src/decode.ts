import { messageOf, printable, WavepipeError } from '@wavepipe/core';
import type { Format } from '@wavepipe/pcm';
import { pcmReaderFor, skipLeftovers } from './containers.js';
import { foreignName, readThroughFfmpeg, startsWithAac } from './ffmpeg/ffmpeg.js';
import { FLAC_SIGNATURE, readFlac } from './flac/flac.js';
import { readMp3, startsWithMp3 } from './mp3/mp3.js';
import { OGG_SIGNATURE } from './ogg/ogg-pages.js';
import { readOgg } from './ogg/ogg.js';
import { ByteReader } from './reading/byte-reader.js';
import { FILE_SIGNATURES, startsWithAny } from './reading/chunks.js';
import {
  type AudioPart,
  brokenFile,
  type FileReader,
  ForeignCodec,
  pcmParts,
} from './reading/parts.js';
import { ID3_SIGNATURES, skipId3 } from './reading/tags.js';
import type { OpenSource } from './source.js';
import { refuseText } from './text.js';

/** The starts that raw PCM is not going to have by chance. */
const SURE_SIGNATURES = [...FILE_SIGNATURES, FLAC_SIGNATURE, OGG_SIGNATURE, ...ID3_SIGNATURES];

async function readerFor(input: ByteReader): Promise<FileReader | undefined> {
  if (await input.startsWith(FLAC_SIGNATURE)) return readFlac;
  if (await input.startsWith(OGG_SIGNATURE)) return readOgg;
  return (await pcmReaderFor(input)) ?? ((await startsWithMp3(input)) ? readMp3 : undefined);
}

/** Reads a file with a reader of ours, or hands it to ffmpeg if its codec turns out to be foreign. */
async function* readOwn(
  read: FileReader,
  input: ByteReader,
  path?: string,
): AsyncGenerator<AudioPart> {
  input.remember(true);
  try {
    for await (const part of read(input)) {
      input.remember(false);
      yield part;
    }
  } catch (error) {
    if (!(error instanceof ForeignCodec) || !(input.rewind() || path)) throw error;
    yield* readThroughFfmpeg(input, { name: error.codec, path });
    await input.skip(path ? Infinity : 0);
  }
}

async function* readFiles(input: ByteReader, path?: string): AsyncGenerator<AudioPart> {
  if (await input.atEnd())
    throw new WavepipeError('BAD_FILE', 'There is no audio: the input is empty.');
  await skipId3(input);
  const isTagged = input.offset > 0;
  while (isTagged && (await input.startsWith('\0'))) await input.skip(1);
  if (await input.atEnd()) throw brokenFile('tagged', 'it ends before its audio');

  const first = await readerFor(input);
  if (!first) {
    const name = (await foreignName(input)) ?? ((await startsWithAac(input)) ? 'AAC' : undefined);
    if (!name) await refuseText(input);
    return yield* readThroughFfmpeg(input, { name, path });
  }
  yield* readOwn(first, input, path);
  for (await skipId3(input); !(await input.atEnd()); await skipId3(input)) {
    const next = await readerFor(input);
    yield* next ? readOwn(next, input) : skipLeftovers(input, SURE_SIGNATURES);
  }
}

/** Keeps a source's own error apart from what a decoder throws at damaged data. */
async function* guarded(
  { chunks }: OpenSource,
  onError: (error: unknown) => void,
): AsyncGenerator<unknown> {
  try {
    yield* chunks;
  } catch (error) {
    onError(error);
    throw error;
  }
}

/** Recognises a source by its content, and reads it as a stream. `rawFormat` is for headerless PCM. */
export async function* decode(source: OpenSource, rawFormat?: Format): AsyncGenerator<AudioPart> {
  let sourceError: unknown;
  const input = new ByteReader(guarded(source, (error) => (sourceError = error)));
  try {
    if (!rawFormat || (await startsWithAny(input, SURE_SIGNATURES)))
      return yield* readFiles(input, source.path);
    await refuseText(input, rawFormat);
    yield* pcmParts({ format: rawFormat }, input.pieces());
  } catch (error) {
    if (error instanceof WavepipeError || error === sourceError) throw error;
    throw new WavepipeError(
      'BAD_FILE',
      `The file could not be decoded: ${printable(messageOf(error))}.`,
      { cause: error },
    );
  } finally {
    // Not awaited: ffmpeg's feeder may still be waiting on the source.
    input.close().catch(() => {});
  }
}
