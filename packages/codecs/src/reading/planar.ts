// What the WebAssembly decoders have in common.
import { checkFormat, type Format, sameFormat } from '@wavepipe/pcm';
import type { AudioPart } from './parts.js';

/** mpg123's wrapper repeats a failing read for as long as it fails. */
const MAX_COMPLAINTS = 100;

/** For each channel in WAV's order, its place in Vorbis's and Opus's. */
const VORBIS_ORDER: Readonly<Record<number, readonly number[]>> = {
  3: [0, 2, 1],
  5: [0, 2, 1, 3, 4],
  6: [0, 2, 1, 5, 3, 4],
  7: [0, 2, 1, 6, 5, 3, 4],
  8: [0, 2, 1, 7, 5, 6, 3, 4],
};

export interface Decoded {
  readonly channelData: readonly Float32Array[];
  readonly samplesDecoded: number;
  readonly sampleRate: number;
  readonly errors: readonly unknown[];
}

export function inWavOrder(channels: readonly Float32Array[]): readonly Float32Array[] {
  return VORBIS_ORDER[channels.length]?.map((index) => channels[index]!) ?? channels;
}

/**
 * The decoders print their complaints as well as returning them. The console is swapped for the
 * length of one synchronous call, so no other code can see the swap.
 */
export function quietly<T>(call: () => T): T {
  const { error, warn } = console;
  let complaints = 0;
  console.error = console.warn = () => {
    if (++complaints > MAX_COMPLAINTS)
      throw new Error('the decoder cannot get past a damaged frame');
  };
  try {
    return call();
  } finally {
    Object.assign(console, { error, warn });
  }
}

function interleave(channels: readonly Float32Array[], frames: number): Uint8Array {
  const samples = new Float32Array(frames * channels.length);
  channels.forEach((channel, index) => {
    for (let i = 0, at = index; i < frames; i++, at += channels.length) samples[at] = channel[i]!;
  });
  return new Uint8Array(samples.buffer);
}

/** Turns a decoder's results into parts. */
export class PlanarOutput {
  /** How many frames have come out. */
  frames = 0;

  readonly #statedFrames: number | undefined;
  #format: Format | undefined;
  #isDamaged = false;

  constructor(statedFrames?: number) {
    this.#statedFrames = statedFrames;
  }

  *parts(
    { samplesDecoded, sampleRate, errors }: Decoded,
    channels: readonly Float32Array[],
  ): Generator<AudioPart> {
    if (errors.length > 0 && !this.#isDamaged) {
      this.#isDamaged = true;
      yield {
        type: 'warning',
        message: 'The file is damaged. What could not be decoded was left out.',
      };
    }
    if (samplesDecoded <= 0) return;
    const format = checkFormat({ rate: sampleRate, channels: channels.length, encoding: 'f32le' });
    if (!this.#format || !sameFormat(format, this.#format)) {
      yield { type: 'format', format, frames: this.#format ? undefined : this.#statedFrames };
      this.#format = format;
    }
    this.frames += samplesDecoded;
    yield { type: 'audio', bytes: interleave(channels, samplesDecoded) };
  }
}
