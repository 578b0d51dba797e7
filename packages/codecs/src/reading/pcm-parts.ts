// Reads uncompressed samples: the audio data of a WAV, AIFF or AU file, or raw PCM.
import { bytesPerFrame, type Format, Framer } from '@wavepipe/pcm';
import { NO_BOUNDARY, piecesUntil } from './boundaries.js';
import { ByteReader, MAX_PIECE_BYTES } from './byte-reader.js';
import { type AudioPart, cutOffWarning, UnsupportedCodec, type DecodeContext } from './parts.js';

const MAX_HELD_BYTES = 64 * 2 ** 20;

/**
 * PCM of unknown length may be the first of many short files in one input, and a jump would miss
 * their headers. A seek therefore reads this many bytes before it assumes a single long file.
 */
const SHORT_FILE_BYTES = { local: 16 * 2 ** 20, remote: 2 ** 20 };

export interface PcmLayout {
  readonly format: Format;
  /**
   * Converts whole frames from a layout that no `Encoding` describes to `format`, at the same size.
   */
  readonly repack?: (bytes: Uint8Array) => Uint8Array;
  /** The file's writer may have padded the audio with zeros to a multiple of this many bytes. */
  readonly paddedTo?: number;
}

/** In these encodings a zero byte is full scale, so zero padding would be heard as a click. */
const ZERO_IS_NOT_SILENCE: readonly string[] = ['u8', 'mulaw', 'alaw'];

/** Holds back trailing zeros that could be padding, and drops them if the audio ends there. */
async function* withoutZeroPadding(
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

/**
 * Reads pieces that start on a frame boundary where possible, because other pieces must be copied.
 */
async function* framedPieces(
  input: ByteReader,
  byteLength: number,
  frameBytes: number,
): AsyncGenerator<Uint8Array> {
  const mostBytes = MAX_PIECE_BYTES - (MAX_PIECE_BYTES % frameBytes);
  for (let done = 0; done < byteLength;) {
    const lacking = (frameBytes - (done % frameBytes)) % frameBytes;
    const piece = await input.readSome(Math.min(lacking || mostBytes, byteLength - done));
    if (piece.length === 0) return;
    done += piece.length;
    yield piece;
  }
}

/**
 * Yields the format and the next `byteLength` bytes of audio. With no length, it reads up to
 * `endOfAudio`.
 */
export async function* pcmParts(
  input: ByteReader,
  { playhead, endOfAudio }: DecodeContext,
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
    if (input.access && endOfAudio === NO_BOUNDARY) jumpAfterBytes = 0;
    else if (input.access)
      jumpAfterBytes = SHORT_FILE_BYTES[input.access.isRemote ? 'remote' : 'local'];
  }

  if (paddedTo > frameBytes && ZERO_IS_NOT_SILENCE.includes(format.encoding))
    pieces = withoutZeroPadding(pieces, paddedTo, input.offset - start);

  let lastByte = 0;
  for await (const piece of pieces) {
    lastByte = piece.at(-1) ?? lastByte;
    const bytes = framer.push(piece);
    if (bytes.length > 0) yield { type: 'audio', bytes: repack?.(bytes) ?? bytes };
    if (input.offset - start < jumpAfterBytes) continue;
    jumpAfterBytes = Infinity;
    // Read the last 64 KiB instead of jumping over them, because they may hold tags.
    await skipTowardsTarget(Math.floor((input.access!.size - start - 2 ** 16) / frameBytes));
  }
  // After a file with a header, one zero or newline is harmless. In raw PCM it is part of a sample.
  const isTrailingByte =
    endOfAudio !== NO_BOUNDARY && framer.heldBytes === 1 && [0, 0x0a].includes(lastByte);
  if (expected === undefined ? framer.heldBytes > 0 && !isTrailingByte : framesRead() < expected)
    yield cutOffWarning(framesRead(), expected);
}

/** Reads audio into memory when it comes before the chunk that gives its format. */
export async function bufferEarlyAudio(
  input: ByteReader,
  container: string,
  byteLength: number,
): Promise<Buffer> {
  if (byteLength <= MAX_HELD_BYTES) return input.read(byteLength);
  throw new UnsupportedCodec(`${container} with more than 64 MiB of audio before its format`);
}

export function bufferedParts(
  held: Buffer,
  context: DecodeContext,
  layout: PcmLayout,
): AsyncGenerator<AudioPart> {
  return pcmParts(new ByteReader([held]), context, layout, held.length);
}
