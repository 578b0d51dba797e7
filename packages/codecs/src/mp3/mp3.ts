import { checkFormat } from '@wavepipe/pcm';
import {
  type FrameHeader,
  frameHeader,
  freeFormatHeader,
  HEADER_BYTES,
  mpeg,
} from '../detect/frame-headers.js';
import type { ByteReader } from '../reading/byte-reader.js';
import { FrameRuns } from '../reading/frame-runs.js';
import {
  type AudioPart,
  brokenFile,
  DAMAGE_WARNING,
  type DecodeContext,
} from '../reading/parts.js';
import type { SeekPoint } from '../reading/playhead.js';
import { Interleaver } from '../wasm/interleaver.js';
import { mpegDecoder, type PacketDecoder } from '../wasm/packages.js';
import { isInfoFrame, readInfo } from './info-frame.js';

/**
 * Decoding starts this many sample frames before a seek's target, to refill the bit reservoir. In
 * the worst case (MPEG-2) a frame's data starts 255 bytes back, and each frame of 576 samples has
 * room for only 3 bytes.
 */
const PRE_ROLL_FRAMES = 96 * 576;

/** The bit rate counts as constant if this many consecutive frames have it. */
const CONSTANT_RATE_FRAMES = 16;
const LARGEST_FRAME_BYTES = 2881;

/** Whether the frames from `start` on all have the same bit rate as the header `word`. */
function hasConstantBitRate(bytes: Buffer, start: number, word: number): boolean {
  for (let count = 0, at = start; count < CONSTANT_RATE_FRAMES; count++) {
    const header = frameHeader(bytes, at);
    if (!header || (bytes.readInt32BE(at) ^ word) & 0xfffefc00) return false;
    at += header.byteLength;
  }
  return true;
}

/**
 * Calculates a frame's offset from a constant bit rate, and checks that frames really start there.
 */
async function findByBitRate(
  input: ByteReader,
  header: FrameHeader,
  frame: number,
): Promise<SeekPoint | undefined> {
  const windowBytes =
    CONSTANT_RATE_FRAMES * Math.min(header.byteLength + 4, LARGEST_FRAME_BYTES) + 16;
  const first = await input.peek(windowBytes);
  const word = first.length >= 4 ? first.readInt32BE(0) : 0;
  if (!hasConstantBitRate(first, 0, word)) return undefined;

  const frameBytes = (header.frames * 125 * mpeg.kbits(word)!) / header.rate;
  const inFile =
    Math.floor((input.access!.size - input.offset) / frameBytes) - 2 * CONSTANT_RATE_FRAMES;
  const count = Math.min(Math.floor(frame / header.frames), inFile);
  if (count < CONSTANT_RATE_FRAMES) return undefined;
  await input.jumpTo(input.offset + Math.floor(count * frameBytes) - 2);
  const there = await input.peek(windowBytes);
  const at = [0, 1, 2, 3, 4].find((near) => hasConstantBitRate(there, near, word));
  return at === undefined ? undefined : { offset: input.offset + at, frame: count * header.frames };
}

/** Reads one file of MPEG audio, layer I, II or III, without the padding that it states. */
export async function* readMp3(
  input: ByteReader,
  { playhead }: DecodeContext,
): AsyncGenerator<AudioPart> {
  // Detection has already buffered and checked the first frames.
  const buffered = await input.peek(HEADER_BYTES);
  const header = frameHeader(buffered, 0) ?? (freeFormatHeader(buffered, 0) as FrameHeader);
  const first = (await input.peek(header.byteLength)).subarray(0, header.byteLength);
  const firstWord = first.readInt32BE(0);
  let { isMono } = header;
  const info = readInfo(first, header);
  if (info) input.take(header.byteLength);
  const { start = 0, end = Infinity, codedFrames } = info ?? {};
  const stated = info?.end === undefined ? undefined : end - start;
  const { rate } = header;
  const format = () => checkFormat({ rate, channels: isMono ? 1 : 2, encoding: 'f32le' });
  yield { type: 'format', format: format(), frames: stated };

  const runs = new FrameRuns(input, header, playhead.index, isInfoFrame);
  const decodeFrom = playhead.framesToSkip(rate) - PRE_ROLL_FRAMES;
  if (input.access && decodeFrom > 0) {
    if (input.access.isRemote && !info?.isConstant) playhead.giveUpIfMeasuring();
    const wanted = Math.min(
      decodeFrom,
      (codedFrames ?? Infinity) - CONSTANT_RATE_FRAMES * header.frames,
    );
    // Counting frames is always right, and it is quick unless they have to be downloaded.
    const mayCalculate = info ? info.isConstant : input.access.isRemote;
    const calculated = mayCalculate ? await findByBitRate(input, header, wanted) : undefined;
    await runs.jumpTo(calculated ?? runs.seekPointBefore(wanted));
  }

  /**
   * How many of the first `frames` decoded sample frames are real audio, and not delay or padding.
   */
  const audioIn = (frames: number) => Math.max(Math.min(frames, end) - start, 0);
  playhead.advance(audioIn(runs.frames), rate);
  const newOutput = () => new Interleaver(isMono ? [0] : [0, 1]);
  let output = newOutput();
  let decode: PacketDecoder | undefined;
  let decoded = runs.frames;
  let isDamaged = false;
  for await (const run of runs.read(codedFrames)) {
    if (run.end <= decodeFrom) {
      playhead.advance(audioIn(run.end) - audioIn(run.start), rate);
      decoded = run.end;
      continue;
    }
    // The same decoder goes on, because the next frames keep some of their bits in earlier ones.
    if (run.isMono !== isMono) {
      isMono = run.isMono;
      output = newOutput();
      yield { type: 'format', format: format() };
    }
    if (!decode || run.followsDamage) decode = await mpegDecoder(header.freeFormatBytes);
    if (!decode(run.bytes, output.add) && !isDamaged) {
      isDamaged = true;
      yield DAMAGE_WARNING;
    }
    const before = decoded;
    decoded += output.frames;
    yield { type: 'audio', bytes: output.take(start - before, end - before) };
  }

  // mpg123 outputs nothing until it has seen a second header, so give a one-frame file a dummy one.
  if (decode && decoded === 0) {
    const nextHeader = Buffer.alloc(4);
    nextHeader.writeInt32BE(firstWord);
    decode(nextHeader, output.add);
    decoded = output.frames;
    yield { type: 'audio', bytes: output.take(start, end) };
  }
  if (decoded === 0) throw brokenFile('MP3', 'none of it could be decoded');
  // Allow one frame too few, because some encoders include the Info frame in their count.
  const isShort = runs.frames < (codedFrames ?? 0) - header.frames;
  if (!isDamaged) yield* runs.faults(audioIn(decoded), stated, isShort);
}
