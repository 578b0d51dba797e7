// Finds where a file that ffmpeg decodes ends. If ffmpeg were given the whole input, it would
// consume the files that follow without decoding them.
import { type Kind, kindAt, NEXT_FILE } from '../detect/detect.js';
import { frameHeader, HEADER_BYTES } from '../detect/frame-headers.js';
import { signatureAt, LONG_SIGNATURES } from '../detect/signatures.js';
import { readOggPages } from '../ogg/ogg-pages.js';
import { anyPattern, piecesUntil } from '../reading/boundaries.js';
import { ByteReader } from '../reading/byte-reader.js';
import { isChunkName, isUnknownLength, startsWithAny } from '../reading/chunks.js';
import { skipGap } from '../reading/gaps.js';
import { ID3_HEADER_BYTES, id3Bytes, skipTags, LONG_ID3_STARTS } from '../reading/tags.js';
import { type TrackLength, mp4Boxes } from './mp4.js';

/**
 * Yields the size of each chunk of a file, which the caller must consume before it asks for the
 * next. Infinity means everything up to the next file.
 */
type Sizes = AsyncGenerator<number>;

/** If checking a seekable input would exceed these limits, it is assumed to hold only one file. */
const MAX_PARTS_CHECKED = 256;
const MAX_BYTES_CHECKED = 16 * 2 ** 20;

/** This many bytes after an ID3 tag are examined to tell whether another file starts there. */
const AFTER_TAG_BYTES = 16 * 1024;

/** These formats store the header of the original WAV file, which would look like the next file. */
const KINDS_WITH_INNER_HEADER: readonly (Kind | undefined)[] = ["Monkey's Audio", 'TAK'];

/** MP3 or AAC frames do not mark another file here, because containers hold such frames. */
const NEXT_SIGNATURE_OR_TAG = anyPattern([...LONG_SIGNATURES, ...LONG_ID3_STARTS]);

const [SEGMENT, CLUSTER] = [0x18538067, 0x1f43b675];
/** The IDs of the elements that a Matroska segment or cluster can contain. */
const ELEMENTS = new Set([
  0x114d9b74, 0x1549a966, 0x1654ae6b, 0x1c53bb6b, 0x1941a469, 0x1043a770, 0x1254c367, 0xec, 0xbf,
  0xe7, 0xa7, 0xab, 0xa3, 0xa0, 0x5854,
]);

async function* matroskaElements(input: ByteReader): Sizes {
  const width = (byte = 0) => Math.clz32(byte) - 23;
  for (let isFirst = true; ; isFirst = false) {
    const idBytes = width((await input.peek(1))[0]);
    const sizeBytes = width((await input.peek(idBytes + 1))[idBytes]);
    const header = (await input.peek(idBytes + sizeBytes)).subarray(0, idBytes + sizeBytes);
    const id = idBytes <= 4 && header.length > idBytes ? header.readUIntBE(0, idBytes) : 0;
    if (!isFirst && id !== SEGMENT && id !== CLUSTER && !ELEMENTS.has(id)) return;

    const digits = [...header.subarray(idBytes)];
    const mask = 0xff >> sizeBytes;
    const size = digits.reduce((sum, byte, i) => sum * 256 + (i ? byte : byte & mask), 0);
    // A writer that cannot seek sets the size to all ones. The element's children are then read in
    // turn.
    const isUnknownSize = digits.every((byte, i) => (i ? byte === 0xff : (byte & mask) === mask));
    yield header.length + (isUnknownSize ? 0 : size);
    if (id === SEGMENT && !isUnknownSize) return;
  }
}

/**
 * Yields the sizes of a file header and of chunks that state their own size, up to the next file.
 */
async function* chunkSizes(
  input: ByteReader,
  fileHeaderBytes: number,
  chunkHeaderBytes: number,
  sizeOf: (header: Buffer) => number | undefined,
): Sizes {
  yield fileHeaderBytes;
  for (;;) {
    const header = await input.peek(chunkHeaderBytes);
    const size = header.length < chunkHeaderBytes ? undefined : sizeOf(header);
    if (size === undefined || (fileHeaderBytes > 0 && (await signatureAt(input)))) return;
    yield size;
  }
}

async function* frameSizes(input: ByteReader): Sizes {
  const { identity } = frameHeader(await input.peek(HEADER_BYTES), 0)!;
  for (;;) {
    const bytes = await input.peek(HEADER_BYTES);
    let at = 0;
    for (let header; (header = frameHeader(bytes, at)) && header.identity === identity;)
      at += header.byteLength;
    if (at > 0) yield at;
    // Other bytes are damage that ffmpeg can skip, unless they start another file or a tag.
    else if (frameHeader(bytes, 0) || bytes.toString('latin1', 0, 3) === 'ID3') return;
    else return (await signatureAt(input)) ? undefined : yield Infinity;
  }
}

/** Yields the size of a file whose header states its total length, as in RIFF, IFF and AU. */
async function* statedSize(input: ByteReader): Sizes {
  const header = await input.peek(12);
  const name = header.length < 12 ? '' : header.toString('latin1', 0, 4);
  let [headerBytes, length] = [8, 0];
  if (name === 'RIFF') length = header.readUInt32LE(4);
  if (name === 'FORM' || name === 'RIFX') length = header.readUInt32BE(4);
  if (name === '.snd') [headerBytes, length] = [header.readUInt32BE(4), header.readUInt32BE(8)];
  // The stated length is often wrong, so it only sets where the search for the next file starts.
  if (!isUnknownLength(length)) yield headerBytes + length;
  yield Infinity;
}

function cafChunkBytes(header: Buffer): number | undefined {
  if (!isChunkName(header) || header[4]! % 255 !== 0 || header[5]! % 255 !== 0) return undefined;
  const size = Number(header.readBigInt64BE(4));
  // When libsndfile writes to a pipe, it gives the audio chunk a size of 4, which means unknown.
  return size < 0 || (size === 4 && header.includes('data')) ? Infinity : 12 + size;
}

/**
 * Returns the length of the ID3 tag that comes next if it lies inside the current file, and otherwise
 * 0. Some containers have a tag among their chunks. A tag between files is followed by a file.
 */
async function innerTagBytes(input: ByteReader): Promise<number> {
  if (!(await startsWithAny(input, LONG_ID3_STARTS))) return 0;
  const tagBytes = id3Bytes(await input.peek(ID3_HEADER_BYTES));
  const end = tagBytes + AFTER_TAG_BYTES;
  const after = new ByteReader([(await input.peek(end)).subarray(tagBytes, end)]);
  return !(await kindAt(after)) && (await skipGap(after, NEXT_FILE)) > 0 ? tagBytes : 0;
}

/** Reads the bytes of exactly one file from an input that may hold several. */
export class FileExtent {
  /** The audio length that an MP4 states. It is set once the `moov` box has been read. */
  length: TrackLength | undefined;

  readonly #input: ByteReader;
  readonly #kind: Kind | undefined;

  constructor(input: ByteReader, kind: Kind | undefined) {
    this.#input = input;
    this.#kind = kind;
  }

  async *pieces(): AsyncGenerator<Uint8Array> {
    const input = this.#input;
    if (this.#kind === 'Ogg') {
      for await (const page of readOggPages(input)) yield page.bytes;
      return;
    }
    const start = input.offset;
    for await (const size of this.#sizes()) {
      if (size === Infinity) return yield* this.#upToNextFile(start);
      yield* input.pieces(size);
    }
  }

  /** Whether this file runs to the end of a seekable input. The input's position is restored. */
  async fillsInput(): Promise<boolean> {
    const input = this.#input;
    const start = input.offset;
    let count = 0;
    let isTooLongToCheck = false;
    for await (const size of this.#sizes()) {
      isTooLongToCheck =
        ++count > MAX_PARTS_CHECKED ||
        (size === Infinity && input.access!.size > MAX_BYTES_CHECKED);
      if (isTooLongToCheck) break;
      for await (const piece of size === Infinity ? this.#upToNextFile(start) : []) void piece;
      if (size === Infinity) break;
      await input.skip(size);
    }
    if (!isTooLongToCheck) await skipTags(input);
    const fillsInput = isTooLongToCheck || (await input.atEnd());
    await input.jumpTo(start);
    return fillsInput;
  }

  async *#upToNextFile(start: number): AsyncGenerator<Uint8Array> {
    const input = this.#input;
    if (KINDS_WITH_INNER_HEADER.includes(this.#kind)) return yield* input.pieces();
    if (input.offset === start) yield* input.pieces(1);
    for (;;) {
      yield* piecesUntil(input, NEXT_SIGNATURE_OR_TAG);
      const tagBytes = await innerTagBytes(input);
      if (tagBytes === 0) return;
      yield* input.pieces(tagBytes);
    }
  }

  async *#sizes(): Sizes {
    const input = this.#input;
    switch (this.#kind) {
      case 'MP4 (AAC, M4A or video)':
        return yield* mp4Boxes(input, (length) => (this.length = length));
      case 'WebM or Matroska':
        return yield* matroskaElements(input);
      case 'AC-3':
      case 'MPEG transport stream':
        return yield* frameSizes(input);
      case 'CAF':
        return yield* chunkSizes(input, 8, 12, cafChunkBytes);
      case 'Flash video':
        return yield* chunkSizes(input, 13, 4, (header) =>
          [8, 9, 18].includes(header[0]!) ? 15 + header.readUIntBE(1, 3) : undefined,
        );
      case 'WavPack':
        return yield* chunkSizes(input, 0, 8, (header) =>
          header.toString('latin1', 0, 4) === 'wvpk' ? 8 + header.readUInt32LE(4) : undefined,
        );
      default:
        return yield* statedSize(input);
    }
  }
}
