import { WavepipeError } from '@wavepipe/core';
import type { Format, FormatLimits } from '@wavepipe/pcm';
import type { Boundary } from './boundaries.js';
import type { ByteReader } from './byte-reader.js';
import type { Playhead } from './playhead.js';

/** What a reader finds in a file, in order. */
export type AudioPart =
  /** A file begins. `frames` is its length, if its header says. */
  | { readonly type: 'format'; readonly format: Format; readonly frames?: number }
  /** Whole frames in the latest format. The bytes are valid until the next part is requested. */
  | { readonly type: 'audio'; readonly bytes: Uint8Array }
  /** Something is wrong with the file, but decoding continues. */
  | { readonly type: 'warning'; readonly message: string };

/** The state and settings that all file readers share while they decode one input. */
export interface DecodeContext {
  /** A reader may skip audio before the playhead's target, and must then advance the playhead. */
  readonly playhead: Playhead;
  /** Finds the end of PCM whose header states no length. */
  readonly endOfAudio: Boundary;
  readonly limits?: FormatLimits;
  /** The input's path, if it is a regular file that ffmpeg can open itself. */
  readonly path?: string;
  readonly signal?: AbortSignal;
}

/** Reads one file from the input, and leaves the bytes after that file unread. */
export type FileReader = (input: ByteReader, context: DecodeContext) => AsyncGenerator<AudioPart>;

/** A built-in reader throws this for a codec that it cannot decode. `decode` then tries ffmpeg. */
export class UnsupportedCodec extends WavepipeError {
  readonly codec: string;

  constructor(codec: string) {
    super('UNSUPPORTED_FILE', `This is ${codec}, not PCM. Convert it with ffmpeg first.`);
    this.codec = codec;
  }
}

export function brokenFile(container: string, fault: string): WavepipeError {
  return new WavepipeError('BAD_FILE', `Broken ${container} file: ${fault}.`);
}

const CUT_OFF = 'The file is cut off';

export function isCutOffWarning(message: string): boolean {
  return message.startsWith(CUT_OFF);
}

export function cutOffWarning(frames: number, expectedFrames?: number): AudioPart {
  const share = expectedFrames === undefined ? frames : `${frames} of its ${expectedFrames}`;
  return { type: 'warning', message: `${CUT_OFF}: it ends after ${share} frames.` };
}

export const DAMAGE_WARNING: AudioPart = {
  type: 'warning',
  message: 'The file is damaged. What could not be decoded was left out.',
};
