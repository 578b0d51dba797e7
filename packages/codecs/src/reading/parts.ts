import { WavepipeError } from '@wavepipe/core';
import type { Format, FormatLimits } from '@wavepipe/pcm';
import type { Boundary } from './boundaries.js';
import type { ByteReader } from './byte-reader.js';
import type { Playhead } from './playhead.js';

/** What a reader finds in a file, in order. */
export type AudioPart =
  /** A file begins. `frames` is its length, if its header says. */
  | { readonly type: 'format'; readonly format: Format; readonly frames?: number }
  /** Whole frames in the last format. The bytes are good until the next part is asked for. */
  | { readonly type: 'audio'; readonly bytes: Uint8Array }
  /** Something is wrong with the file, but the reading goes on. */
  | { readonly type: 'warning'; readonly message: string };

/** What the readers of one input share. */
export interface Reading {
  /** A reader may pass over audio that comes before its target, and must then advance it. */
  readonly playhead: Playhead;
  /** What ends audio whose length is not stated. */
  readonly endOfAudio: Boundary;
  readonly limits?: FormatLimits;
  /** The input's name, if it is a file that another program can open for itself. */
  readonly path?: string;
  readonly signal?: AbortSignal;
}

/** Reads one file from the input, and leaves what follows it. */
export type FileReader = (input: ByteReader, reading: Reading) => AsyncGenerator<AudioPart>;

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

export const DAMAGED: AudioPart = {
  type: 'warning',
  message: 'The file is damaged. What could not be decoded was left out.',
};
