import { checkFormat } from '@wavepipe/pcm';
import { type FrameHead, frameHead, HEAD_BYTES, mpeg } from '../detect/frame-heads.js';
import type { ByteReader } from '../reading/byte-reader.js';
import { FrameRuns } from '../reading/frame-runs.js';
import { type AudioPart, brokenFile, DAMAGED, type Reading } from '../reading/parts.js';
import type { Landmark } from '../reading/playhead.js';
import { Interleaver } from '../wasm/interleaver.js';
import { mpegDecoder, type PacketDecoder } from '../wasm/packages.js';
import { isInfoFrame, readInfo } from './info-frame.js';

/**
 * Decoding begins this far before a seek's target. A frame's bits may start 255 bytes back, and the
 * smallest frames that encoders write have 3 bytes of room each, for 576 frames of audio.
 */
const PRE_ROLL_FRAMES = 96 * 576;

/** How many frames in a row must have the stream's bit rate, for it to be taken as constant. */
const STEADY_FRAMES = 16;
const LARGEST_FRAME_BYTES = 2881;

/** Whether frames with the bit rate of `word` run on from `start`. */
function isSteady(bytes: Buffer, start: number, word: number): boolean {
  for (let count = 0, at = start; count < STEADY_FRAMES; count++) {
    const head = frameHead(bytes, at);
    if (!head || (bytes.readInt32BE(at) ^ word) & 0xfffefc00) return false;
    at += head.byteLength;
  }
  return true;
}

/** At a constant bit rate, a frame's place can be worked out to a byte. It is checked there. */
async function findByBitRate(
  input: ByteReader,
  head: FrameHead,
  frame: number,
): Promise<Landmark | undefined> {
  const windowBytes = STEADY_FRAMES * Math.min(head.byteLength + 4, LARGEST_FRAME_BYTES) + 16;
  const first = await input.peek(windowBytes);
  const word = first.length >= 4 ? first.readInt32BE(0) : 0;
  if (!isSteady(first, 0, word)) return undefined;

  const frameBytes = (head.frames * 125 * mpeg.kbits(word)!) / head.rate;
  const inFile = Math.floor((input.access!.size - input.offset) / frameBytes) - 2 * STEADY_FRAMES;
  const count = Math.min(Math.floor(frame / head.frames), inFile);
  if (count < STEADY_FRAMES) return undefined;
  await input.jumpTo(input.offset + Math.floor(count * frameBytes) - 2);
  const there = await input.peek(windowBytes);
  const at = [0, 1, 2, 3, 4].find((near) => isSteady(there, near, word));
  return at === undefined ? undefined : { offset: input.offset + at, frame: count * head.frames };
}

/** Reads one file of MPEG audio, layer I, II or III, without the padding that it states. */
export async function* readMp3(
  input: ByteReader,
  { playhead }: Reading,
): AsyncGenerator<AudioPart> {
  const head = frameHead(await input.peek(HEAD_BYTES), 0)!;
  const first = (await input.peek(head.byteLength)).subarray(0, head.byteLength);
  const firstWord = first.readInt32BE(0);
  const channels = mpeg.isMono(firstWord) ? 1 : 2;
  const info = readInfo(first, head);
  if (info) input.take(head.byteLength);
  const { start = 0, end = Infinity, codedFrames } = info ?? {};
  const stated = info?.end === undefined ? undefined : end - start;
  const { rate } = head;
  yield {
    type: 'format',
    format: checkFormat({ rate, channels, encoding: 'f32le' }),
    frames: stated,
  };

  const runs = new FrameRuns(input, head, playhead.index, isInfoFrame);
  const decodeFrom = playhead.framesToSkip(rate) - PRE_ROLL_FRAMES;
  if (input.access && decodeFrom > 0) {
    if (input.access.isRemote && !info?.isConstant) playhead.giveUpIfMeasuring();
    const wanted = Math.min(decodeFrom, (codedFrames ?? Infinity) - STEADY_FRAMES * head.frames);
    // Counting the frames is sure, and quick unless they have to be fetched.
    const mayWorkOut = info ? info.isConstant : input.access.isRemote;
    const workedOut = mayWorkOut ? await findByBitRate(input, head, wanted) : undefined;
    await runs.jumpTo(workedOut ?? runs.landmarkBefore(wanted));
  }

  /** How much of the real audio lies within so many decoded frames. */
  const audioIn = (frames: number) => Math.max(Math.min(frames, end) - start, 0);
  playhead.advance(audioIn(runs.frames), rate);
  const output = new Interleaver([0, 1].slice(0, channels));
  let decode: PacketDecoder | undefined;
  let decoded = runs.frames;
  let isDamaged = false;
  for await (const run of runs.read(codedFrames)) {
    if (run.end <= decodeFrom) {
      playhead.advance(audioIn(run.end) - audioIn(run.start), rate);
      decoded = run.end;
      continue;
    }
    if (!decode || run.followsDamage) decode = await mpegDecoder();
    if (!decode(run.bytes, output.add) && !isDamaged) {
      isDamaged = true;
      yield DAMAGED;
    }
    const before = decoded;
    decoded += output.frames;
    yield { type: 'audio', bytes: output.take(start - before, end - before) };
  }

  // The decoder gives nothing until it has seen the head of a second frame.
  if (decode && decoded === 0) {
    const nextHead = Buffer.alloc(4);
    nextHead.writeInt32BE(firstWord);
    decode(nextHead, output.add);
    decoded = output.frames;
    yield { type: 'audio', bytes: output.take(start, end) };
  }
  if (decoded === 0) throw brokenFile('MP3', 'none of it could be decoded');
  // Some encoders count the frame that holds the count.
  const isShort = runs.frames < (codedFrames ?? 0) - head.frames;
  if (!isDamaged) yield* runs.faults(audioIn(decoded), stated, isShort);
}
