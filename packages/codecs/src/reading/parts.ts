import { WavepipeError } from '@wavepipe/core';
import { bytesPerFrame, type Format, Framer } from '@wavepipe/pcm';
import type { ByteReader } from './byte-reader.js';

/** What a reader finds in a file, in order. */
export type AudioPart =
  /** A file begins. `frames` is its length, if its header says. */
  | { readonly type: 'format'; readonly format: Format; readonly frames?: number }
  /** Whole frames in the last format. The bytes are good until the next part is asked for. */
  | { readonly type: 'audio'; readonly bytes: Uint8Array }
  /** Something is wrong with the file, but the reading goes on. */
  | { readonly type: 'warning'; readonly message: string };

/** Reads one file from the input, and leaves what follows it. */
export type FileReader = (input: ByteReader) => AsyncGenerator<AudioPart>;

/** A sound file in a codec that its reader does not know. Another decoder may. */
export class ForeignCodec extends WavepipeError {
  readonly codec: string;

  constructor(codec: string) {
    super('UNSUPPORTED_FILE', `This is ${codec}, not PCM. Convert it with ffmpeg first.`);
    this.codec = codec;
  }
}

export function brokenFile(container: string, fault: string): WavepipeError {
  return new WavepipeError('BAD_FILE', `Broken ${container} file: ${fault}.`);
}

export function cutOff(frames: number, expectedFrames?: number): AudioPart {
  const share = expectedFrames === undefined ? frames : `${frames} of its ${expectedFrames}`;
  return { type: 'warning', message: `The file is cut off: it ends after ${share} frames.` };
}

export interface PcmLayout {
  readonly format: Format;
  /** Rewrites whole frames that are stored in a way that has no encoding, at the same size. */
  readonly repack?: (bytes: Uint8Array) => Uint8Array;
}

/** The parts for plain PCM in `pieces`, which should come to `byteLength` if that is known. */
export async function* pcmParts(
  { format, repack }: PcmLayout,
  pieces: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  byteLength?: number,
): AsyncGenerator<AudioPart> {
  const frameBytes = bytesPerFrame(format);
  const expected = byteLength === undefined ? undefined : Math.floor(byteLength / frameBytes);
  yield { type: 'format', format, frames: expected };

  const framer = new Framer(frameBytes);
  let frames = 0;
  for await (const piece of pieces) {
    const bytes = framer.push(piece);
    frames += bytes.length / frameBytes;
    if (bytes.length > 0) yield { type: 'audio', bytes: repack?.(bytes) ?? bytes };
  }
  if (expected === undefined ? framer.heldBytes > 0 : frames < expected)
    yield cutOff(frames, expected);
}

const MAX_HELD_BYTES = 64 * 2 ** 20;

/** Holds audio that comes before the header which describes it. */
export async function holdAudio(
  input: ByteReader,
  container: string,
  byteLength: number,
): Promise<Buffer> {
  if (byteLength <= MAX_HELD_BYTES) return input.read(byteLength);
  throw new ForeignCodec(`${container} with more than 64 MiB of audio before its format`);
}
