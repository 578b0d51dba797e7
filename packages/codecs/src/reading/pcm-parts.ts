// The plain PCM of a WAV, AIFF or AU file, or of no file.
import { bytesPerFrame, type Format, Framer } from '@wavepipe/pcm';
import { NOWHERE, piecesUntil } from './boundaries.js';
import { ByteReader, MAX_PIECE_BYTES } from './byte-reader.js';
import { type AudioPart, cutOff, ForeignCodec, type Reading } from './parts.js';

const MAX_HELD_BYTES = 64 * 2 ** 20;

/**
 * Audio of unknown length may be one of many short files, whose headers a jump would miss. So a
 * seek reads through this much of it first.
 */
const SHORT_FILE_BYTES = { local: 16 * 2 ** 20, remote: 2 ** 20 };

export interface PcmLayout {
  readonly format: Format;
  /** Rewrites whole frames that are stored in a way that has no encoding, at the same size. */
  readonly repack?: (bytes: Uint8Array) => Uint8Array;
  /** Its writer may have added zeros, up to a multiple of this many bytes, and not said how many. */
  readonly paddedTo?: number;
}

/** Where a zero byte is not silence, padding would sound as a click. */
const LOUD_ZEROS: readonly string[] = ['u8', 'mulaw', 'alaw'];

async function* withoutPad(
  pieces: AsyncIterable<Uint8Array>,
  paddedTo: number,
  bytesBefore: number,
): AsyncGenerator<Uint8Array> {
  let [total, held] = [bytesBefore, 0];
  for await (const piece of pieces) {
    total += piece.length;
    const bytes = held > 0 ? Buffer.concat([Buffer.alloc(held), piece]) : piece;
    for (held = 0; held < (total - 1) % paddedTo && bytes.at(-1 - held) === 0;) held++;
    yield bytes.subarray(0, bytes.length - held);
  }
  if (total % paddedTo !== 0) yield new Uint8Array(held);
}

/** Pieces that start with a frame wherever they can, as one that does not has to be copied. */
async function* framedPieces(
  input: ByteReader,
  byteLength: number,
  frameBytes: number,
): AsyncGenerator<Uint8Array> {
  const mostBytes = MAX_PIECE_BYTES - (MAX_PIECE_BYTES % frameBytes);
  for (let done = 0; done < byteLength;) {
    const lacking = (frameBytes - (done % frameBytes)) % frameBytes;
    const piece = await input.some(Math.min(lacking || mostBytes, byteLength - done));
    if (piece.length === 0) return;
    done += piece.length;
    yield piece;
  }
}

/** The parts for the next `byteLength` bytes, or for all up to the end of the audio. */
export async function* pcmParts(
  input: ByteReader,
  { playhead, endOfAudio }: Reading,
  { format, repack, paddedTo = 1 }: PcmLayout,
  byteLength?: number,
): AsyncGenerator<AudioPart> {
  const frameBytes = bytesPerFrame(format);
  const expected = byteLength === undefined ? undefined : Math.floor(byteLength / frameBytes);
  yield { type: 'format', format, frames: expected };

  const start = input.offset;
  const framer = new Framer(frameBytes);
  const framesRead = () => Math.floor((input.offset - start) / frameBytes);

  async function skipTowardsTarget(maxFrames: number): Promise<void> {
    const before = framesRead();
    const frames = Math.min(playhead.framesToSkip(format.rate), maxFrames - before);
    if (frames <= 0) return;
    await input.skip(frames * frameBytes - framer.heldBytes);
    framer.reset();
    playhead.advance(framesRead() - before, format.rate);
  }

  let pieces: AsyncIterable<Uint8Array>;
  let jumpAfterBytes = Infinity;
  if (byteLength !== undefined) {
    await skipTowardsTarget(expected!);
    const left = start + byteLength - input.offset;
    pieces = input.access ? framedPieces(input, left, frameBytes) : input.pieces(left);
  } else {
    pieces = piecesUntil(input, endOfAudio);
    if (input.access && endOfAudio === NOWHERE) jumpAfterBytes = 0;
    else if (input.access)
      jumpAfterBytes = SHORT_FILE_BYTES[input.access.isRemote ? 'remote' : 'local'];
  }

  if (paddedTo > frameBytes && LOUD_ZEROS.includes(format.encoding))
    pieces = withoutPad(pieces, paddedTo, input.offset - start);

  let lastByte = 0;
  for await (const piece of pieces) {
    lastByte = piece.at(-1) ?? lastByte;
    const bytes = framer.push(piece);
    if (bytes.length > 0) yield { type: 'audio', bytes: repack?.(bytes) ?? bytes };
    if (input.offset - start < jumpAfterBytes) continue;
    jumpAfterBytes = Infinity;
    // The end is read, and not jumped over, as tags may be there.
    await skipTowardsTarget(Math.floor((input.access!.size - start - 2 ** 16) / frameBytes));
  }
  // A header allows a byte of padding or a newline after the audio. In raw PCM, it is half a sample.
  const isStray = endOfAudio !== NOWHERE && framer.heldBytes === 1 && [0, 0x0a].includes(lastByte);
  if (expected === undefined ? framer.heldBytes > 0 && !isStray : framesRead() < expected)
    yield cutOff(framesRead(), expected);
}

/** Holds audio that comes before the header which describes it. */
export async function holdAudio(
  input: ByteReader,
  container: string,
  byteLength: number,
): Promise<Buffer> {
  if (byteLength <= MAX_HELD_BYTES) return input.read(byteLength);
  throw new ForeignCodec(`${container} with more than 64 MiB of audio before its format`);
}

export function heldParts(
  held: Buffer,
  reading: Reading,
  layout: PcmLayout,
): AsyncGenerator<AudioPart> {
  return pcmParts(new ByteReader([held]), reading, layout, held.length);
}
