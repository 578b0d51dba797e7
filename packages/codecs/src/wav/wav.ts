import { quote } from '@wavepipe/core';
import { signatureAt } from '../detect/signatures.js';
import type { ByteReader } from '../reading/byte-reader.js';
import { isChunkName, isUnknownLength, skipPadding, startsWithAny } from '../reading/chunks.js';
import { type AudioPart, brokenFile, type DecodeContext } from '../reading/parts.js';
import { bufferedParts, bufferEarlyAudio, type PcmLayout, pcmParts } from '../reading/pcm-parts.js';
import { TAG_STARTS } from '../reading/tags.js';
import { parseWavFormat } from './wav-format.js';

/** Describes how one variant of WAV (RIFF, RIFX or Wave64) lays out its chunks. */
interface Dialect {
  readonly littleEndian: boolean;
  readonly fileHeaderBytes: number;
  readonly chunkHeaderBytes: number;
  length(chunkHeader: Buffer): number;
  skipPadding(input: ByteReader, length: number): Promise<unknown>;
}

const RIFF: Dialect = {
  littleEndian: true,
  fileHeaderBytes: 12,
  chunkHeaderBytes: 8,
  length: (header) => header.readUInt32LE(4),
  skipPadding,
};

const RIFX: Dialect = { ...RIFF, littleEndian: false, length: (header) => header.readUInt32BE(4) };

/**
 * Wave64 names chunks by GUIDs that begin with the RIFF name, and counts the header in the length.
 */
const W64: Dialect = {
  littleEndian: true,
  fileHeaderBytes: 40,
  chunkHeaderBytes: 24,
  length: (header) => Math.max(Number(header.readBigUInt64LE(16)) - 24, 0),
  // libsndfile leaves the padding out at the end of a file.
  async skipPadding(input, length) {
    if (length % 8 !== 0 && !(await signatureAt(input))) await input.skip(8 - (length % 8));
  },
};

/** Only this many bytes of a chunk are parsed. All the fields that are needed lie within them. */
const FIELD_BYTES = 64;

function knownLength64(length: number): number | undefined {
  return length > 0 && length < Number.MAX_SAFE_INTEGER ? length : undefined;
}

/**
 * Whether this is sox's placeholder for an unknown length: 0x7ffff000, rounded down to whole
 * frames.
 */
function isSoxLength(length: number): boolean {
  return length > 0x7fffe000 && length <= 0x7ffff000;
}

/** Whether a chunk that ends by `fileEnd` comes next. */
async function chunkFollows(
  input: ByteReader,
  dialect: Dialect,
  fileEnd: number,
): Promise<boolean> {
  const header = await input.peek(dialect.chunkHeaderBytes);
  if (header.length < dialect.chunkHeaderBytes || !isChunkName(header)) return false;
  return input.offset + dialect.chunkHeaderBytes + dialect.length(header) <= fileEnd;
}

/** Skips the chunks after the audio. It ignores the file's stated length, which is often wrong. */
async function skipTrailingChunks(input: ByteReader, dialect: Dialect): Promise<void> {
  while (!(await signatureAt(input)) && !(await startsWithAny(input, TAG_STARTS))) {
    if (!(await chunkFollows(input, dialect, input.offset + 2 ** 27))) return;
    const length = dialect.length(await input.read(dialect.chunkHeaderBytes));
    await input.skip(length);
    await dialect.skipPadding(input, length);
  }
}

/** Reads one WAV, RIFX, RF64, BW64 or Wave64 file. */
export async function* readWav(
  input: ByteReader,
  context: DecodeContext,
): AsyncGenerator<AudioPart> {
  const start = input.offset;
  const kind = (await input.peek(4)).toString('latin1', 0, 4);
  const dialect = kind === 'riff' ? W64 : kind === 'RIFX' ? RIFX : RIFF;
  const fileHeader = await input.read(dialect.fileHeaderBytes);
  if (fileHeader.length < dialect.fileHeaderBytes)
    throw brokenFile('WAV', 'it ends inside its header');
  const fileBytes = dialect.length(fileHeader);
  const fileEnd = isUnknownLength(fileBytes) ? 0 : start + dialect.chunkHeaderBytes + fileBytes;

  let layout: PcmLayout | undefined;
  let longLength: number | undefined;
  let early: Buffer | undefined;

  while (!(layout && early)) {
    const header = await input.read(dialect.chunkHeaderBytes);
    if (header.length < dialect.chunkHeaderBytes) {
      throw brokenFile('WAV', `it ends before its ${layout ? 'audio data' : 'format chunk'}`);
    }
    // A chunk with a garbled name is skipped, provided that it lies within the file.
    if (
      !isChunkName(header) &&
      !(dialect.length(header) > 0 && input.offset + dialect.length(header) < fileEnd)
    )
      throw brokenFile('WAV', `no chunk starts at byte ${input.offset - header.length}`);
    const name = header.toString('latin1', 0, 4);
    const length = dialect.length(header);

    if (name !== 'data') {
      const fields = await input.read(Math.min(length, FIELD_BYTES));
      if (!(await input.skip(length - fields.length))) {
        throw brokenFile('WAV', `it ends inside its ${quote(name)} chunk`);
      }
      if (name === 'fmt ') layout = parseWavFormat(fields, dialect.littleEndian, context.limits);
      if (name === 'ds64' && length >= 16)
        longLength = knownLength64(Number(fields.readBigUInt64LE(8)));
      await dialect.skipPadding(input, length);
      continue;
    }

    let dataBytes =
      dialect === W64 ? knownLength64(length) : isUnknownLength(length) ? longLength : length;
    if (length === 0 && fileEnd > input.offset && (await chunkFollows(input, dialect, fileEnd)))
      dataBytes = 0;
    if (layout) {
      // ffmpeg counts Wave64's padding as audio.
      const paddedTo = dialect === W64 ? 8 : isSoxLength(length) ? 2 : 1;
      yield* pcmParts(input, context, { ...layout, paddedTo }, dataBytes);
      await dialect.skipPadding(input, dataBytes ?? 0);
      return await skipTrailingChunks(input, dialect);
    }
    if (dataBytes === undefined) throw brokenFile('WAV', 'it has no format chunk before its audio');
    early = await bufferEarlyAudio(input, 'WAV', dataBytes);
    await dialect.skipPadding(input, dataBytes);
  }

  yield* bufferedParts(early, context, layout);
  await skipTrailingChunks(input, dialect);
}
