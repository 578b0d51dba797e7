import { messageOf, printable, WavepipeError } from '@wavepipe/core';
import { bytesPerFrame, type Format } from '@wavepipe/pcm';
import { PCM_READERS } from './containers.js';
import { END_OF_AUDIO, findFirstFile, type Kind, kindAt, NEXT_FILE } from './detect/detect.js';
import { NOWHERE } from './reading/boundaries.js';
import { ByteReader } from './reading/byte-reader.js';
import { leftovers, skipGap } from './reading/gaps.js';
import {
  type AudioPart,
  brokenFile,
  type FileReader,
  ForeignCodec,
  type Reading,
} from './reading/parts.js';
import { pcmParts } from './reading/pcm-parts.js';
import { Playhead, type SeekIndex } from './reading/playhead.js';
import { skipTags } from './reading/tags.js';
import type { OpenSource } from './sources/open-source.js';

export interface DecodeOptions {
  /** For headerless PCM. */
  readonly rawFormat?: Format;
  /** Says where to begin, and follows the reading. */
  readonly playhead?: Playhead;
  /** Lets go of any connection or program that this reading holds. */
  readonly signal?: AbortSignal;
}

/** A stream that is joined in mid-frame starts with no more junk than this. */
const MAX_QUIET_JUNK_BYTES = 8192;

const NO_AUDIO: AudioPart = { type: 'warning', message: 'There is no audio in it.' };

/** Each reader is loaded when a file needs it. */
async function ownReader(kind: Kind | undefined): Promise<FileReader | undefined> {
  if (kind === 'FLAC') return (await import('./flac/flac.js')).readFlac;
  if (kind === 'MP3') return (await import('./mp3/mp3.js')).readMp3;
  if (kind === 'Ogg') return (await import('./ogg/ogg.js')).readOgg;
  return PCM_READERS[kind ?? ''];
}

/** Reads a file with a reader of ours, or with ffmpeg if we have none for its kind or its codec. */
async function* readFile(
  kind: Kind | undefined,
  input: ByteReader,
  reading: Reading,
): AsyncGenerator<AudioPart> {
  const start = input.offset;
  const read = await ownReader(kind);
  let name: string | undefined = kind;
  reading.playhead.beginFile();
  if (read) {
    input.remember(!input.access);
    try {
      for await (const part of read(input, reading)) {
        input.remember(false);
        yield part;
      }
      return input.remember(false);
    } catch (error) {
      if (!(error instanceof ForeignCodec)) throw error;
      if (input.access) await input.jumpTo(start);
      else if (!input.rewind()) throw error;
      name = error.codec;
    }
  }
  const { readThroughFfmpeg } = await import('./ffmpeg/ffmpeg.js');
  yield* readThroughFfmpeg(input, reading, { kind, name });
}

async function* readInput(
  input: ByteReader,
  reading: Reading,
  rawFormat: Format | undefined,
): AsyncGenerator<AudioPart> {
  if (!rawFormat && (await input.atEnd()))
    throw new WavepipeError('BAD_FILE', 'There is no audio: the input is empty.');
  await skipTags(input);
  const isTagged = input.offset > 0;
  if (isTagged && (await input.atEnd())) throw brokenFile('tagged', 'it ends before its audio');
  const format = isTagged ? undefined : rawFormat;

  let kind = await findFirstFile(input, format);
  if (!isTagged && input.offset > MAX_QUIET_JUNK_BYTES) {
    const message = `The first ${input.offset} bytes were not audio that is known, and were left out.`;
    yield { type: 'warning', message };
  }
  if (!kind && format)
    return yield* pcmParts(input, { ...reading, endOfAudio: NOWHERE }, { format });
  if (!kind && isTagged && (await input.startsWith('\0\0\0\0\0\0\0\0'))) {
    // A tag's padding may be longer than the search for a file.
    await skipGap(input, NEXT_FILE);
    kind = await kindAt(input);
  }

  do {
    yield* readFile(kind, input, reading);
    await skipTags(input);
    kind = await kindAt(input);
    if (kind) continue;
    yield* leftovers(await skipGap(input, NEXT_FILE));
    kind = await kindAt(input);
  } while (kind);
}

/** Keeps the playhead up with the parts, and leaves out what lies before its target. */
async function* fromTarget(
  parts: AsyncIterable<AudioPart>,
  playhead: Playhead,
): AsyncGenerator<AudioPart> {
  let format: Format | undefined;
  for await (const part of parts) {
    if (part.type === 'format') {
      format = part.format;
      if (part.frames !== undefined) playhead.stateLength(part.frames, format.rate);
    }
    if (part.type !== 'audio') {
      yield part;
      continue;
    }
    const frameBytes = bytesPerFrame(format!);
    const bytes = part.bytes.subarray(playhead.framesToSkip(format!.rate) * frameBytes);
    playhead.advance(part.bytes.length / frameBytes, format!.rate);
    if (bytes.length > 0) yield { type: 'audio', bytes };
  }
  if (playhead.ms === 0) yield NO_AUDIO;
}

/** Recognises a source by its content, and reads it as a stream. */
export async function* decode(
  source: OpenSource,
  { rawFormat, playhead = new Playhead(), signal }: DecodeOptions = {},
): AsyncGenerator<AudioPart> {
  // A source's own error is kept apart from what a decoder throws at damaged data.
  let sourceError: unknown;
  async function* read(offset: number): AsyncGenerator<unknown> {
    try {
      for await (const chunk of source.read(offset, signal)) {
        signal?.throwIfAborted();
        yield chunk;
      }
    } catch (error) {
      throw (sourceError = error);
    }
  }

  const size = await source.size();
  const access = size === undefined ? undefined : { size, isRemote: !!source.isRemote, read };
  const input = new ByteReader(read(0), access);
  const reading = { playhead, endOfAudio: END_OF_AUDIO, path: access && source.path, signal };
  try {
    yield* fromTarget(readInput(input, reading, rawFormat), playhead);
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

/** The exact length of a source that can seek, if it can be had without decoding or fetching it all. */
export async function measure(
  source: OpenSource,
  options: Omit<DecodeOptions, 'playhead'> & { readonly index?: SeekIndex },
): Promise<number | undefined> {
  if ((await source.size()) === undefined) return undefined;
  const playhead = new Playhead(Infinity, options.index);
  try {
    for await (const part of decode(source, { ...options, playhead })) void part;
    return playhead.ms;
  } catch {
    // The reading that is heard reports whatever is wrong.
    return undefined;
  }
}
