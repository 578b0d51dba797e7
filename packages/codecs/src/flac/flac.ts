import { checkFormat, type Format, sameFormat } from '@wavepipe/pcm';
import { NEXT_FILE } from '../detect/detect.js';
import { distanceTo, firstOf } from '../reading/boundaries.js';
import type { ByteReader } from '../reading/byte-reader.js';
import { trailingJunkWarning, skipGap } from '../reading/gaps.js';
import {
  type AudioPart,
  brokenFile,
  cutOffWarning,
  DAMAGE_WARNING,
  type DecodeContext,
} from '../reading/parts.js';
import { jumpToSeekPoint } from '../reading/search.js';
import { OutOfBytes } from './bit-reader.js';
import { encodingFor, FrameDecoder } from './frame-decoder.js';
import { type FlacHeader, flacHeader, NEXT_FLAC_HEADER, type StreamInfo } from './frame-header.js';

const STREAMINFO_END = 42;
/** Twice the size of the largest possible uncompressed frame. */
const MAX_FRAME_BYTES = 2 ** 22;
/** A probe that finds no frame within this many bytes is past the end of the file. */
const PROBE_BYTES = 2 ** 20;
const NEXT_FRAME_OR_FILE = firstOf(NEXT_FLAC_HEADER, NEXT_FILE);

interface Frame {
  readonly header: FlacHeader;
  readonly audio: Uint8Array;
  readonly offset: number;
}

/** Reads STREAMINFO, and skips the other metadata blocks, whose pictures can look like frames. */
async function readHeader(input: ByteReader): Promise<StreamInfo & { frames?: number }> {
  const header = await input.read(STREAMINFO_END);
  if (header.length < STREAMINFO_END) throw brokenFile('FLAC', 'it ends inside its header');
  for (let isLast = header[4]! & 0x80; !isLast;) {
    const block = await input.read(4);
    if (block.length < 4 || !(await input.skip(block.readUIntBE(1, 3))))
      throw brokenFile('FLAC', 'it ends inside its metadata');
    isLast = block[0]! & 0x80;
  }
  const fields = header.readUInt32BE(18);
  return {
    rate: fields >>> 12,
    channels: ((fields >>> 9) & 7) + 1,
    bits: ((fields >>> 4) & 31) + 1,
    frames: (fields & 15) * 2 ** 32 + header.readUInt32BE(22) || undefined,
  };
}

function formatOf({ rate, channels, bits }: StreamInfo): Format {
  return checkFormat({ rate, channels, encoding: encodingFor(bits) });
}

class FlacFrameReader {
  readonly #input: ByteReader;
  readonly #info: StreamInfo;
  readonly #decoder = new FrameDecoder();

  constructor(input: ByteReader, info: StreamInfo) {
    this.#input = input;
    this.#info = info;
  }

  /**
   * Reads the next frame. Returns `broken` if a valid header is followed by a damaged or short
   * frame.
   */
  async next(): Promise<Frame | 'broken' | undefined> {
    const input = this.#input;
    for (let wanted = 1; wanted <= MAX_FRAME_BYTES;) {
      const bytes = await input.peek(wanted);
      const header = bytes.length > 0 ? flacHeader(bytes, 0, this.#info) : undefined;
      if (!header) return undefined;
      if (bytes.length < wanted) break;
      wanted = bytes.length + 1;
      if (header === 'short') continue;
      try {
        const decoded = this.#decoder.decode(bytes.subarray(0, MAX_FRAME_BYTES), header);
        if (!decoded) break;
        const { offset } = input;
        input.take(decoded.byteLength);
        return { header, audio: decoded.audio, offset };
      } catch (error) {
        if (!(error instanceof OutOfBytes)) throw error;
        wanted = error.neededBytes;
      }
    }
    return 'broken';
  }

  /**
   * Seeks to shortly before sample frame `wanted`, and returns the sample frame that it reached.
   */
  async jumpTowards(wanted: number): Promise<number> {
    const input = this.#input;
    const start = input.offset;
    const [first, second] = [await this.next(), await this.next()];
    if (typeof first !== 'object' || typeof second !== 'object') {
      await input.jumpTo(start);
      return 0;
    }
    // A header holds either a frame number or a sample number. The flag that says which is wrong in
    // old files, so compare the first two headers instead.
    const scale = second.header.number === first.header.number + 1 ? first.header.frames : 1;
    const seekPoint = await jumpToSeekPoint(
      input,
      { offset: start, frame: 0 },
      wanted,
      async () => {
        const frame = await this.#find();
        if (frame?.header.rate !== this.#info.rate) return undefined;
        return { offset: frame.offset, frame: (frame.header.number - first.header.number) * scale };
      },
    );
    return seekPoint.frame;
  }

  async #find(): Promise<Frame | undefined> {
    const input = this.#input;
    for (const end = input.offset + PROBE_BYTES; input.offset < end; await input.skip(1)) {
      const distance = await distanceTo(input, NEXT_FLAC_HEADER, end - input.offset);
      if (distance === undefined) break;
      await input.skip(distance);
      const frame = await this.next();
      if (typeof frame === 'object') return frame;
    }
    return undefined;
  }
}

/** Reads one FLAC file, and yields integer samples of the smallest encoding that holds them. */
export async function* readFlac(
  input: ByteReader,
  { playhead }: DecodeContext,
): AsyncGenerator<AudioPart> {
  const info = await readHeader(input);
  const reader = new FlacFrameReader(input, info);
  let format = formatOf(info);
  yield { type: 'format', format, frames: info.frames };

  let frames = 0;
  if (input.access && playhead.framesToSkip(info.rate) > 0) {
    frames = await reader.jumpTowards(playhead.framesToSkip(info.rate));
    playhead.advance(frames, info.rate);
  }

  let isDamaged = false;
  /** Describes the bytes that have been skipped since the last good frame. */
  let gap: { junkBytes: number; hasBrokenFrame: boolean } | undefined;
  for (;;) {
    const frame = await reader.next();
    if (typeof frame === 'object') {
      if (gap && (gap.junkBytes > 0 || gap.hasBrokenFrame) && !isDamaged) {
        isDamaged = true;
        yield DAMAGE_WARNING;
      }
      gap = undefined;
      const next = formatOf(frame.header);
      if (!sameFormat(next, format)) yield { type: 'format', format: (format = next) };
      frames += frame.header.frames;
      yield { type: 'audio', bytes: frame.audio };
      continue;
    }
    if (frames === info.frames) return;
    if (gap && !frame) break;
    // Only a header directly after a good frame counts as a broken frame. Junk can imitate a
    // header.
    gap ??= { junkBytes: 0, hasBrokenFrame: frame === 'broken' };
    if (frame) await input.skip(1);
    gap.junkBytes += await skipGap(input, NEXT_FRAME_OR_FILE);
  }

  const isShort = info.frames === undefined ? gap.hasBrokenFrame : frames < info.frames;
  if (frames === 0 && (gap.junkBytes > 0 || gap.hasBrokenFrame)) yield DAMAGE_WARNING;
  else if (!isShort) yield* trailingJunkWarning(gap.junkBytes);
  else if (!isDamaged) yield cutOffWarning(frames, info.frames);
}
