import { checkFormat, type Format, sameFormat } from '@wavepipe/pcm';
import { NEXT_FILE } from '../detect/detect.js';
import { distanceTo, firstOf } from '../reading/boundaries.js';
import type { ByteReader } from '../reading/byte-reader.js';
import { leftovers, skipGap } from '../reading/gaps.js';
import { type AudioPart, brokenFile, cutOff, DAMAGED, type Reading } from '../reading/parts.js';
import { jumpToLandmark } from '../reading/search.js';
import { OutOfBytes } from './bit-reader.js';
import { encodingFor, FrameDecoder } from './frame-decoder.js';
import { type FlacHead, flacHead, NEXT_FLAC_HEAD, type StreamInfo } from './frame-head.js';

const STREAMINFO_END = 42;
/** Twice the largest frame of plain samples. */
const MAX_FRAME_BYTES = 2 ** 22;
/** A probe that finds no frame within this has left the file. */
const PROBE_BYTES = 2 ** 20;
const NEXT_FRAME_OR_FILE = firstOf(NEXT_FLAC_HEAD, NEXT_FILE);

interface Frame {
  readonly head: FlacHead;
  readonly audio: Uint8Array;
  readonly offset: number;
}

/** Reads STREAMINFO, and passes over the other metadata, whose pictures can look like frames. */
async function readHeader(input: ByteReader): Promise<StreamInfo & { frames?: number }> {
  const head = await input.read(STREAMINFO_END);
  if (head.length < STREAMINFO_END) throw brokenFile('FLAC', 'it ends inside its header');
  for (let isLast = head[4]! & 0x80; !isLast;) {
    const block = await input.read(4);
    if (block.length < 4 || !(await input.skip(block.readUIntBE(1, 3))))
      throw brokenFile('FLAC', 'it ends inside its metadata');
    isLast = block[0]! & 0x80;
  }
  const fields = head.readUInt32BE(18);
  return {
    rate: fields >>> 12,
    channels: ((fields >>> 9) & 7) + 1,
    bits: ((fields >>> 4) & 31) + 1,
    frames: (fields & 15) * 2 ** 32 + head.readUInt32BE(22) || undefined,
  };
}

function formatOf({ rate, channels, bits }: StreamInfo): Format {
  return checkFormat({ rate, channels, encoding: encodingFor(bits) });
}

class FrameReader {
  readonly #input: ByteReader;
  readonly #info: StreamInfo;
  readonly #decoder = new FrameDecoder();

  constructor(input: ByteReader, info: StreamInfo) {
    this.#input = input;
    this.#info = info;
  }

  /** Reads the frame that comes next. `broken`: there is a frame's head, but no whole frame. */
  async next(): Promise<Frame | 'broken' | undefined> {
    const input = this.#input;
    for (let wanted = 1; wanted <= MAX_FRAME_BYTES;) {
      const bytes = await input.peek(wanted);
      const head = bytes.length > 0 ? flacHead(bytes, 0, this.#info) : undefined;
      if (!head) return undefined;
      if (bytes.length < wanted) break;
      wanted = bytes.length + 1;
      if (head === 'short') continue;
      try {
        const decoded = this.#decoder.decode(bytes.subarray(0, MAX_FRAME_BYTES), head);
        if (!decoded) break;
        const { offset } = input;
        input.take(decoded.byteLength);
        return { head, audio: decoded.audio, offset };
      } catch (error) {
        if (!(error instanceof OutOfBytes)) throw error;
        wanted = error.neededBytes;
      }
    }
    return 'broken';
  }

  /** Jumps to a frame a little before `wanted`, and says how much audio comes before it. */
  async jumpTowards(wanted: number): Promise<number> {
    const input = this.#input;
    const start = input.offset;
    const [first, second] = [await this.next(), await this.next()];
    if (typeof first !== 'object' || typeof second !== 'object') {
      await input.jumpTo(start);
      return 0;
    }
    // The flag that tells frames' numbers from samples' is wrong in old files, so two frames tell.
    const scale = second.head.number === first.head.number + 1 ? first.head.frames : 1;
    const landmark = await jumpToLandmark(input, { offset: start, frame: 0 }, wanted, async () => {
      const frame = await this.#find();
      if (frame?.head.rate !== this.#info.rate) return undefined;
      return { offset: frame.offset, frame: (frame.head.number - first.head.number) * scale };
    });
    return landmark.frame;
  }

  async #find(): Promise<Frame | undefined> {
    const input = this.#input;
    for (const end = input.offset + PROBE_BYTES; input.offset < end; await input.skip(1)) {
      const distance = await distanceTo(input, NEXT_FLAC_HEAD, end - input.offset);
      if (distance === undefined) break;
      await input.skip(distance);
      const frame = await this.next();
      if (typeof frame === 'object') return frame;
    }
    return undefined;
  }
}

/** Reads one FLAC file, as integers of its own size. */
export async function* readFlac(
  input: ByteReader,
  { playhead }: Reading,
): AsyncGenerator<AudioPart> {
  const info = await readHeader(input);
  const reader = new FrameReader(input, info);
  let format = formatOf(info);
  yield { type: 'format', format, frames: info.frames };

  let frames = 0;
  if (input.access && playhead.framesToSkip(info.rate) > 0) {
    frames = await reader.jumpTowards(playhead.framesToSkip(info.rate));
    playhead.advance(frames, info.rate);
  }

  let isDamaged = false;
  /** What has been passed over since the last good frame. */
  let gap: { junkBytes: number; hasBrokenFrame: boolean } | undefined;
  for (;;) {
    const frame = await reader.next();
    if (typeof frame === 'object') {
      if (gap && (gap.junkBytes > 0 || gap.hasBrokenFrame) && !isDamaged) {
        isDamaged = true;
        yield DAMAGED;
      }
      gap = undefined;
      const next = formatOf(frame.head);
      if (!sameFormat(next, format)) yield { type: 'format', format: (format = next) };
      frames += frame.head.frames;
      yield { type: 'audio', bytes: frame.audio };
      continue;
    }
    if (frames === info.frames) return;
    if (gap && !frame) break;
    // A head that turns up in junk is no sign of a frame.
    gap ??= { junkBytes: 0, hasBrokenFrame: frame === 'broken' };
    if (frame) await input.skip(1);
    gap.junkBytes += await skipGap(input, NEXT_FRAME_OR_FILE);
  }

  const isShort = info.frames === undefined ? gap.hasBrokenFrame : frames < info.frames;
  if (!isShort) yield* leftovers(gap.junkBytes);
  else if (!isDamaged) yield cutOff(frames, info.frames);
}
