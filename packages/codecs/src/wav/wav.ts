import { quote } from '@wavepipe/core';
import { signatureAt } from '../detect/signatures.js';
import type { ByteReader } from '../reading/byte-reader.js';
import { isChunkName, isUnknownLength, skipPadding, startsWithAny } from '../reading/chunks.js';
import { type AudioPart, brokenFile, type Reading } from '../reading/parts.js';
import { heldParts, holdAudio, type PcmLayout, pcmParts } from '../reading/pcm-parts.js';
import { TAG_STARTS } from '../reading/tags.js';
import { parseWavFormat } from './wav-format.js';

/** How one member of the WAV family writes the head of a chunk. */
interface Dialect {
  readonly littleEndian: boolean;
  readonly fileHeadBytes: number;
  readonly chunkHeadBytes: number;
  length(chunkHead: Buffer): number;
  skipPadding(input: ByteReader, length: number): Promise<unknown>;
}

const RIFF: Dialect = {
  littleEndian: true,
  fileHeadBytes: 12,
  chunkHeadBytes: 8,
  length: (head) => head.readUInt32LE(4),
  skipPadding,
};

const RIFX: Dialect = { ...RIFF, littleEndian: false, length: (head) => head.readUInt32BE(4) };

/** Wave64 names chunks by GUIDs that begin with the RIFF name, and counts the head in the length. */
const W64: Dialect = {
  littleEndian: true,
  fileHeadBytes: 40,
  chunkHeadBytes: 24,
  length: (head) => Math.max(Number(head.readBigUInt64LE(16)) - 24, 0),
  // libsndfile leaves the padding out at the end of a file.
  async skipPadding(input, length) {
    if (length % 8 !== 0 && !(await signatureAt(input))) await input.skip(8 - (length % 8));
  },
};

/** No field that matters lies further into a chunk than this. */
const FIELD_BYTES = 64;

function knownLength64(length: number): number | undefined {
  return length > 0 && length < Number.MAX_SAFE_INTEGER ? length : undefined;
}

/** What sox puts down for a length that it cannot know, less up to a frame. */
function isSoxLength(length: number): boolean {
  return length > 0x7fffe000 && length <= 0x7ffff000;
}

/** Whether a chunk that ends by `fileEnd` comes next. */
async function chunkFollows(
  input: ByteReader,
  dialect: Dialect,
  fileEnd: number,
): Promise<boolean> {
  const head = await input.peek(dialect.chunkHeadBytes);
  if (head.length < dialect.chunkHeadBytes || !isChunkName(head)) return false;
  return input.offset + dialect.chunkHeadBytes + dialect.length(head) <= fileEnd;
}

/** Passes over the chunks after the audio. Their lengths may overrun the file's, which is often wrong. */
async function skipTrailingChunks(input: ByteReader, dialect: Dialect): Promise<void> {
  while (!(await signatureAt(input)) && !(await startsWithAny(input, TAG_STARTS))) {
    if (!(await chunkFollows(input, dialect, input.offset + 2 ** 27))) return;
    const length = dialect.length(await input.read(dialect.chunkHeadBytes));
    await input.skip(length);
    await dialect.skipPadding(input, length);
  }
}

/** Reads one WAV, RIFX, RF64, BW64 or Wave64 file. */
export async function* readWav(input: ByteReader, reading: Reading): AsyncGenerator<AudioPart> {
  const start = input.offset;
  const kind = (await input.peek(4)).toString('latin1', 0, 4);
  const dialect = kind === 'riff' ? W64 : kind === 'RIFX' ? RIFX : RIFF;
  const fileHead = await input.read(dialect.fileHeadBytes);
  if (fileHead.length < dialect.fileHeadBytes) throw brokenFile('WAV', 'it ends inside its header');
  const fileBytes = dialect.length(fileHead);
  const fileEnd = isUnknownLength(fileBytes) ? 0 : start + dialect.chunkHeadBytes + fileBytes;

  let layout: PcmLayout | undefined;
  let longLength: number | undefined;
  let early: Buffer | undefined;

  while (!(layout && early)) {
    const head = await input.read(dialect.chunkHeadBytes);
    if (head.length < dialect.chunkHeadBytes) {
      throw brokenFile('WAV', `it ends before its ${layout ? 'audio data' : 'format chunk'}`);
    }
    // A chunk with a garbled name is passed over, if it lies within the file.
    if (
      !isChunkName(head) &&
      !(dialect.length(head) > 0 && input.offset + dialect.length(head) < fileEnd)
    )
      throw brokenFile('WAV', `no chunk starts at byte ${input.offset - head.length}`);
    const name = head.toString('latin1', 0, 4);
    const length = dialect.length(head);

    if (name !== 'data') {
      const fields = await input.read(Math.min(length, FIELD_BYTES));
      if (!(await input.skip(length - fields.length))) {
        throw brokenFile('WAV', `it ends inside its ${quote(name)} chunk`);
      }
      if (name === 'fmt ') layout = parseWavFormat(fields, dialect.littleEndian, reading.limits);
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
      yield* pcmParts(input, reading, { ...layout, paddedTo }, dataBytes);
      await dialect.skipPadding(input, dataBytes ?? 0);
      return await skipTrailingChunks(input, dialect);
    }
    if (dataBytes === undefined) throw brokenFile('WAV', 'it has no format chunk before its audio');
    early = await holdAudio(input, 'WAV', dataBytes);
    await dialect.skipPadding(input, dataBytes);
  }

  yield* heldParts(early, reading, layout);
  await skipTrailingChunks(input, dialect);
}
