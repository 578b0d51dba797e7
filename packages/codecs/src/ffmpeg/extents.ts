// Where a file that goes to ffmpeg ends. ffmpeg would read on into the next, and lose it.
import type { Kind } from '../detect/detect.js';
import { frameHead, HEAD_BYTES } from '../detect/frame-heads.js';
import { signatureAt, SURE_SIGNATURES } from '../detect/signatures.js';
import { readOggPages } from '../ogg/ogg-pages.js';
import { anyPattern, piecesUntil } from '../reading/boundaries.js';
import type { ByteReader } from '../reading/byte-reader.js';
import { isChunkName, isUnknownLength } from '../reading/chunks.js';
import { skipTags, SURE_ID3_STARTS } from '../reading/tags.js';
import { type Length, mp4Boxes } from './mp4.js';

/** The sizes of a file's parts in turn, for the caller to read. Infinity runs up to the next file. */
type Sizes = AsyncGenerator<number>;

/** A file on disk is taken to be alone there, if it would take more than this to tell. */
const MAX_PARTS_CHECKED = 256;
const MAX_BYTES_CHECKED = 16 * 2 ** 20;

/** These keep the header of the WAV that they were made from, which would look like the next file. */
const HOLD_HEADERS: readonly (Kind | undefined)[] = ["Monkey's Audio", 'TAK'];

/** Frames are no sign of another file here, as containers hold them. */
const NEXT_FILE = anyPattern([...SURE_SIGNATURES, ...SURE_ID3_STARTS]);

const [SEGMENT, CLUSTER] = [0x18538067, 0x1f43b675];
/** What a Matroska segment holds, and then what a cluster does. */
const ELEMENTS = new Set([
  0x114d9b74, 0x1549a966, 0x1654ae6b, 0x1c53bb6b, 0x1941a469, 0x1043a770, 0x1254c367, 0xec, 0xbf,
  0xe7, 0xa7, 0xab, 0xa3, 0xa0, 0x5854,
]);

async function* matroskaElements(input: ByteReader): Sizes {
  const width = (byte = 0) => Math.clz32(byte) - 23;
  for (let isFirst = true; ; isFirst = false) {
    const idBytes = width((await input.peek(1))[0]);
    const sizeBytes = width((await input.peek(idBytes + 1))[idBytes]);
    const head = (await input.peek(idBytes + sizeBytes)).subarray(0, idBytes + sizeBytes);
    const id = idBytes <= 4 && head.length > idBytes ? head.readUIntBE(0, idBytes) : 0;
    if (!isFirst && id !== SEGMENT && id !== CLUSTER && !ELEMENTS.has(id)) return;

    const digits = [...head.subarray(idBytes)];
    const mask = 0xff >> sizeBytes;
    const size = digits.reduce((sum, byte, i) => sum * 256 + (i ? byte : byte & mask), 0);
    // A writer that cannot go back leaves the size as all ones. Then what it holds is followed.
    const isOpen = digits.every((byte, i) => (i ? byte === 0xff : (byte & mask) === mask));
    yield head.length + (isOpen ? 0 : size);
    if (id === SEGMENT && !isOpen) return;
  }
}

/** A header, and then parts whose heads give their size. A file's signature ends them. */
async function* parts(
  input: ByteReader,
  headerBytes: number,
  headBytes: number,
  sizeOf: (head: Buffer) => number | undefined,
): Sizes {
  yield headerBytes;
  for (;;) {
    const head = await input.peek(headBytes);
    const size = head.length < headBytes ? undefined : sizeOf(head);
    if (size === undefined || (headerBytes > 0 && (await signatureAt(input)))) return;
    yield size;
  }
}

async function* frames(input: ByteReader): Sizes {
  const { identity } = frameHead(await input.peek(HEAD_BYTES), 0)!;
  for (;;) {
    const bytes = await input.peek(HEAD_BYTES);
    let at = 0;
    for (let head; (head = frameHead(bytes, at)) && head.identity === identity;)
      at += head.byteLength;
    if (at > 0) yield at;
    // Anything else is damage that ffmpeg can get over, unless it is a file or a tag.
    else if (frameHead(bytes, 0) || bytes.toString('latin1', 0, 3) === 'ID3') return;
    else return (await signatureAt(input)) ? undefined : yield Infinity;
  }
}

/** A file whose header gives its whole length, as RIFF, IFF and AU do. */
async function* stated(input: ByteReader): Sizes {
  const head = await input.peek(12);
  const name = head.length < 12 ? '' : head.toString('latin1', 0, 4);
  let [lead, length] = [8, 0];
  if (name === 'RIFF') length = head.readUInt32LE(4);
  if (name === 'FORM' || name === 'RIFX') length = head.readUInt32BE(4);
  if (name === '.snd') [lead, length] = [head.readUInt32BE(4), head.readUInt32BE(8)];
  // Writers get it wrong, so it only says where to start looking for the next file.
  if (!isUnknownLength(length)) yield lead + length;
  yield Infinity;
}

function cafChunkBytes(head: Buffer): number | undefined {
  if (!isChunkName(head) || head[4]! % 255 !== 0 || head[5]! % 255 !== 0) return undefined;
  const size = Number(head.readBigInt64BE(4));
  // In a pipe, libsndfile leaves the size of the audio as that of its first field.
  return size < 0 || (size === 4 && head.includes('data')) ? Infinity : 12 + size;
}

/** The bytes of one file of some kind. */
export class Extent {
  /** The length that an MP4 states, once its index has passed. */
  length: Length | undefined;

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

  /** Whether the file is all of an input that can jump. The input is left where it was. */
  async isAll(): Promise<boolean> {
    const input = this.#input;
    const start = input.offset;
    let count = 0;
    let isLong = false;
    for await (const size of this.#sizes()) {
      isLong =
        ++count > MAX_PARTS_CHECKED ||
        (size === Infinity && input.access!.size > MAX_BYTES_CHECKED);
      if (isLong) break;
      for await (const piece of size === Infinity ? this.#upToNextFile(start) : []) void piece;
      if (size === Infinity) break;
      await input.skip(size);
    }
    if (!isLong) await skipTags(input);
    const isAll = isLong || (await input.atEnd());
    await input.jumpTo(start);
    return isAll;
  }

  async *#upToNextFile(start: number): AsyncGenerator<Uint8Array> {
    const input = this.#input;
    if (HOLD_HEADERS.includes(this.#kind)) return yield* input.pieces();
    if (input.offset === start) yield* input.pieces(1);
    yield* piecesUntil(input, NEXT_FILE);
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
        return yield* frames(input);
      case 'CAF':
        return yield* parts(input, 8, 12, cafChunkBytes);
      case 'Flash video':
        return yield* parts(input, 13, 4, (head) =>
          [8, 9, 18].includes(head[0]!) ? 15 + head.readUIntBE(1, 3) : undefined,
        );
      case 'WavPack':
        return yield* parts(input, 0, 8, (head) =>
          head.toString('latin1', 0, 4) === 'wvpk' ? 8 + head.readUInt32LE(4) : undefined,
        );
      default:
        return yield* stated(input);
    }
  }
}
