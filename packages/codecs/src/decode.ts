import { messageOf, printable, WavepipeError } from '@wavepipe/core';
import { bytesPerFrame, type Format } from '@wavepipe/pcm';
import { PCM_READERS } from './containers.js';
import { END_OF_AUDIO, findFirstFile, type Kind, kindAt, NEXT_FILE } from './detect/detect.js';
import { hasFalseHeader, isLostAudio } from './detect/junk.js';
import { otherSignatureAt } from './detect/signatures.js';
import { NO_BOUNDARY } from './reading/boundaries.js';
import { ByteReader } from './reading/byte-reader.js';
import { trailingJunkWarning, skipGap } from './reading/gaps.js';
import {
  type AudioPart,
  brokenFile,
  type FileReader,
  isCutOffWarning,
  UnsupportedCodec,
  type DecodeContext,
} from './reading/parts.js';
import { pcmParts } from './reading/pcm-parts.js';
import { Playhead, type SeekIndex } from './reading/playhead.js';
import { skipTags } from './reading/tags.js';
import type { OpenSource } from './sources/open-source.js';

export interface DecodeOptions {
  /** The format of the input if it turns out to be raw PCM, which has no header. */
  readonly rawFormat?: Format;
  /** Holds the time to start from. `decode` advances it as it produces audio. */
  readonly playhead?: Playhead;
  /** Aborting it closes any connection or ffmpeg process that this call has opened. */
  readonly signal?: AbortSignal;
}

const NO_AUDIO_WARNING: AudioPart = { type: 'warning', message: 'There is no audio in it.' };

/** Imports a reader only when a file needs it, which keeps start-up short. */
async function builtInReader(kind: Kind | undefined): Promise<FileReader | undefined> {
  if (kind === 'FLAC') return (await import('./flac/flac.js')).readFlac;
  if (kind === 'MP3') return (await import('./mp3/mp3.js')).readMp3;
  if (kind === 'Ogg') return (await import('./ogg/ogg.js')).readOgg;
  return PCM_READERS[kind ?? ''];
}

/** Reads one file with a built-in reader, or with ffmpeg if none handles its container or codec. */
async function* readFile(
  kind: Kind | undefined,
  input: ByteReader,
  context: DecodeContext,
): AsyncGenerator<AudioPart> {
  const start = input.offset;
  const read = await builtInReader(kind);
  let name: string | undefined = kind;
  context.playhead.beginFile();
  if (read) {
    input.keepForRewind(!input.access);
    try {
      for await (const part of read(input, context)) {
        input.keepForRewind(false);
        yield part;
      }
      return input.keepForRewind(false);
    } catch (error) {
      if (!(error instanceof UnsupportedCodec)) throw error;
      if (input.access) await input.jumpTo(start);
      else if (!input.rewind()) throw error;
      name = error.codec;
    }
  }
  const { readThroughFfmpeg } = await import('./ffmpeg/ffmpeg.js');
  const startsWith = kind ? undefined : start > 0 ? 'a tag' : await otherSignatureAt(input);
  yield* readThroughFfmpeg(input, context, { kind, name, startsWith });
}

/** Skips to the next file and returns its kind, with a warning if that leaves out junk. */
async function* findNextFile(input: ByteReader): AsyncGenerator<AudioPart, Kind | undefined> {
  await skipTags(input);
  let junkBytes = (await kindAt(input)) ? 0 : await skipGap(input, NEXT_FILE);
  while (await hasFalseHeader(input, await kindAt(input)))
    junkBytes += input.take(1).length + (await skipGap(input, NEXT_FILE));
  yield* trailingJunkWarning(junkBytes);
  return await kindAt(input);
}

/** Reads every file of the input in turn, and skips the tags and junk between them. */
async function* readInput(
  input: ByteReader,
  context: DecodeContext,
  rawFormat: Format | undefined,
): AsyncGenerator<AudioPart> {
  if (!rawFormat && (await input.atEnd()))
    throw new WavepipeError('BAD_FILE', 'There is no audio: the input is empty.');
  await skipTags(input);
  const isTagged = input.offset > 0;
  if (isTagged && (await input.atEnd())) throw brokenFile('tagged', 'it ends before its audio');
  const format = isTagged ? undefined : rawFormat;

  const start = input.offset;
  let kind = await findFirstFile(input, format);
  if (await hasFalseHeader(input, kind)) {
    throw new WavepipeError(
      'UNSUPPORTED_FILE',
      `This is in an unknown format. It has a ${kind} header at byte ${input.offset}, but the bytes after that header are not audio samples.`,
    );
  }
  if (await isLostAudio(input, input.offset - start, isTagged)) {
    const message = `The first ${input.offset - start} bytes were damaged or in an unknown format, and were left out.`;
    yield { type: 'warning', message };
  }
  if (!kind && format)
    return yield* pcmParts(input, { ...context, endOfAudio: NO_BOUNDARY }, { format });
  if (!kind && isTagged && (await input.startsWith('\0\0\0\0\0\0\0\0'))) {
    // A tag's zero padding can be longer than the range in which `findFirstFile` searches.
    await skipGap(input, NEXT_FILE);
    kind = await kindAt(input);
  }

  for (let isFirst = true; isFirst || kind; isFirst = false) {
    // Each remote file costs several requests to measure, and a live stream has no last file.
    if (!isFirst && input.access?.isRemote) context.playhead.giveUpIfMeasuring();
    yield* readFile(kind, input, context);
    kind = yield* findNextFile(input);
  }
}

/** Advances the playhead as audio passes, and drops the audio before the playhead's target. */
async function* fromTarget(
  parts: AsyncIterable<AudioPart>,
  playhead: Playhead,
): AsyncGenerator<AudioPart> {
  let format: Format | undefined;
  let fault: string | undefined;
  for await (const part of parts) {
    if (part.type === 'warning' && !isCutOffWarning(part.message)) fault ??= part.message;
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
  if (playhead.ms > 0) return;
  // A file that is only a header has no audio to lose. One whose bytes were all left out is broken.
  if (fault) throw new WavepipeError('BAD_FILE', `No audio could be decoded. ${fault}`);
  yield NO_AUDIO_WARNING;
}

/** Detects the format of a source from its content, and decodes it as a stream. */
export async function* decode(
  source: OpenSource,
  { rawFormat, playhead = new Playhead(), signal }: DecodeOptions = {},
): AsyncGenerator<AudioPart> {
  // An error of the source is passed on unchanged. Only a decoder's error becomes BAD_FILE.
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
  const context = { playhead, endOfAudio: END_OF_AUDIO, path: access && source.path, signal };
  try {
    yield* fromTarget(readInput(input, context, rawFormat), playhead);
  } catch (error) {
    if (error instanceof WavepipeError || error === sourceError) throw error;
    throw new WavepipeError(
      'BAD_FILE',
      `The file could not be decoded: ${printable(messageOf(error))}.`,
      { cause: error },
    );
  } finally {
    // This is not awaited, because the task that feeds ffmpeg may be waiting on a stalled source.
    input.close().catch(() => {});
  }
}

/**
 * Returns the exact duration of a seekable source in milliseconds, or undefined if finding it would
 * mean decoding or downloading the whole source.
 */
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
    // The `decode` call that plays this source reports the same error to the user.
    return undefined;
  }
}
