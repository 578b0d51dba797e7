// Judges a file that was found by searching through junk, and the junk before it.
import { Converter } from '@wavepipe/pcm';
import { PCM_READERS } from '../containers.js';
import { NO_BOUNDARY } from '../reading/boundaries.js';
import { ByteReader } from '../reading/byte-reader.js';
import { type FileReader, UnsupportedCodec } from '../reading/parts.js';
import { Playhead } from '../reading/playhead.js';
import type { Kind } from './detect.js';
import { frameHeader } from './frame-headers.js';

/** Less junk than this before a file with a signature gets no warning. */
const MAX_UNREPORTED_JUNK_BYTES = 8192;
/** The sizes of this many frames show whether a stream's bit rate is constant. */
const COMPARED_FRAMES = 5;

/** The samples after a header are judged in blocks of this many, up to a total. */
const BLOCK_SAMPLES = 512;
const JUDGED_SAMPLES = 16 * BLOCK_SAMPLES;
/** How far to look for those samples. The larger range is for a header with a picture in it. */
const LOOK_AHEAD_BYTES = [32 * 1024, 2 ** 20];

/**
 * Whether the `junkBytes` that were skipped before an input's first file may have been audio. A radio
 * stream starts inside a frame, so less than one frame of junk is normal there.
 */
export async function isLostAudio(
  input: ByteReader,
  junkBytes: number,
  isTagged: boolean,
): Promise<boolean> {
  if (!isTagged && junkBytes > MAX_UNREPORTED_JUNK_BYTES) return true;
  if (input.junkEnd !== input.offset) return false;
  const bytes = await input.peek(1);
  const sizes: number[] = [];
  for (let at = 0, header; sizes.length < COMPARED_FRAMES && (header = frameHeader(bytes, at));) {
    sizes.push(header.byteLength);
    at += header.byteLength;
  }
  if (sizes.length === 0) return junkBytes > MAX_UNREPORTED_JUNK_BYTES;
  const [smallest, largest] = [Math.min(...sizes), Math.max(...sizes)];
  // After a tag, a stream starts with a whole frame, which may be a short Info frame.
  if (isTagged) return junkBytes >= smallest / 4;
  // At a variable bit rate, the frame that was cut may have been much larger than those that follow.
  return junkBytes >= (largest - smallest <= 1 ? largest : 4 * largest);
}

/**
 * Whether samples are loud and unrelated to their neighbours, as compressed bytes are when they are read
 * as PCM. For random integers the mean step is 0.67 of full scale, and 1.33 times the mean level.
 */
function isLoudNoise(samples: Float32Array, channels: number): boolean {
  const at = (i: number) => Math.max(Math.min(samples[i]!, 1), -1);
  let [level, step] = [0, 0];
  for (let i = channels; i < samples.length; i++) {
    level += Math.abs(at(i));
    step += Math.abs(at(i) - at(i - channels));
  }
  return step > 0.2 * samples.length && step > 1.2 * level;
}

/** Judges the file at the start of `bytes`. Returns undefined if they hold too little of its audio. */
async function holdsSamples(read: FileReader, bytes: Buffer): Promise<boolean | undefined> {
  const context = { playhead: new Playhead(), endOfAudio: NO_BOUNDARY };
  let converter: Converter | undefined;
  let count = 0;
  try {
    for await (const part of read(new ByteReader([bytes]), context)) {
      if (part.type === 'warning') return count >= BLOCK_SAMPLES || undefined;
      if (part.type === 'format') {
        converter = new Converter(part.format, { ...part.format, encoding: 'f32le' });
        continue;
      }
      const samples = new Float32Array(Uint8Array.from(converter!.write(part.bytes)).buffer);
      for (let at = 0; at < samples.length; at += BLOCK_SAMPLES) {
        const block = samples.subarray(at, at + BLOCK_SAMPLES);
        if (isLoudNoise(block, converter!.from.channels)) return false;
        if ((count += block.length) >= JUDGED_SAMPLES) return true;
      }
    }
    return true;
  } catch (error) {
    // Another codec's bytes cannot be judged here, and ffmpeg checks them itself.
    return error instanceof UnsupportedCodec || undefined;
  }
}

/**
 * Whether the next bytes are a PCM header that was found in junk, and that no real samples follow.
 * Lossless compressors keep a copy of the original file's header in front of their own data.
 */
export async function hasFalseHeader(input: ByteReader, kind: Kind | undefined): Promise<boolean> {
  const read = PCM_READERS[kind ?? ''];
  if (!read || input.junkEnd !== input.offset) return false;
  for (const length of LOOK_AHEAD_BYTES) {
    const isReal = await holdsSamples(read, (await input.peek(length)).subarray(0, length));
    if (isReal !== undefined) return !isReal;
  }
  return true;
}
