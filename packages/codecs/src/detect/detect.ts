// Detects the format of an input from its content. Every kind of source goes through this file.
import type { Format } from '@wavepipe/pcm';
import {
  anyPattern,
  type Boundary,
  distanceTo,
  firstOf,
  startingWith,
  type Verdict,
} from '../reading/boundaries.js';
import type { ByteReader } from '../reading/byte-reader.js';
import { isAllPadding } from '../reading/gaps.js';
import { id3v1Before, LONG_TAG_STARTS, TAG_STARTS } from '../reading/tags.js';
import {
  type FramedKind,
  frameHeader,
  freeFormatHeader,
  HEADER_BYTES,
  mayStartFrame,
  mpeg,
} from './frame-headers.js';
import { type SignedKind, signatureAt, LONG_SIGNATURES } from './signatures.js';
import { refuseText } from './text.js';

export type Kind = SignedKind | FramedKind;

/** How many bytes at the start of an input are searched for its first file. */
const SEARCH_BYTES = 64 * 1024;

/**
 * How many consecutive frames prove that bytes are a compressed stream, and not PCM that resembles
 * one. A search of many positions needs more frames than a test of one position.
 */
interface FrameEvidence {
  readonly frames: number;
  /** This smaller number is enough if the input ends after these frames. */
  readonly framesAtEnd: number;
  /** Wait for more bytes only if this many frames have matched, because waiting delays live PCM. */
  readonly framesToWait: number;
  /**
   * If set, only common MPEG headers count, because a steady tone in PCM can imitate the rare ones.
   */
  readonly mayBePcm?: boolean;
  /** Frames of any size match a periodic signal too easily, so this is set only where PCM is unlikely. */
  readonly allowsFreeFormat?: boolean;
}

const WHERE_A_FILE_STARTS: FrameEvidence = {
  frames: 3,
  framesAtEnd: 1,
  framesToWait: 0,
  allowsFreeFormat: true,
};
const WHERE_PCM_STARTS: FrameEvidence = { frames: 5, framesAtEnd: 2, framesToWait: 0 };
const IN_JUNK: FrameEvidence = { frames: 5, framesAtEnd: 3, framesToWait: 0 };
const IN_AUDIO: FrameEvidence = { frames: 8, framesAtEnd: 4, framesToWait: 2, mayBePcm: true };

/**
 * Whether a frame's body contains another frame header. Quiet PCM is full of such false headers,
 * while only about one real frame in a thousand has one.
 */
function containsHeader(bytes: Buffer, start: number, end: number, identity: number): boolean {
  const firstByte = bytes[start]!;
  if (firstByte !== 0xff) return false;
  for (let at = start + 1; at < end; at++)
    if (bytes[at] === firstByte && frameHeader(bytes, at)?.identity === identity) return true;
  return false;
}

/**
 * Whether a supposed frame is dotted with 0xff bytes, as the small negative samples of quiet PCM are.
 * Such PCM easily imitates free-format headers, which may be any distance apart.
 */
function isQuietPcm(frame: Buffer): boolean {
  const runs = frame.filter((byte, i) => byte === 0xff && frame[i - 1] !== 0xff).length;
  return runs > 4 + frame.length / 16;
}

/** Besides the input's end, a tag or another file's signature ends a stream of frames. */
const END_OF_STREAM = anyPattern([...TAG_STARTS, ...LONG_SIGNATURES]);

function framesAt(
  bytes: Buffer,
  start: number,
  isComplete: boolean,
  evidence: FrameEvidence,
): Verdict {
  const undecided = isComplete || evidence.framesToWait > 0 ? 'no' : 'maybe';
  if (start + HEADER_BYTES > bytes.length) return undecided;
  const first =
    frameHeader(bytes, start) ?? (evidence.allowsFreeFormat && freeFormatHeader(bytes, start));
  if (!first || first === 'short') return first ? undecided : 'no';

  const isFreeFormat = first.freeFormatBytes !== undefined;
  if (isFreeFormat && isQuietPcm(bytes.subarray(start, start + first.byteLength))) return 'no';
  const neededFrames = isFreeFormat ? IN_AUDIO.frames : evidence.frames;

  let count = 0;
  let at = start;
  let end = isComplete ? bytes.length : undefined;
  let [last, framesWithInnerHeader] = [start, 0];
  for (; count < neededFrames && at + HEADER_BYTES <= bytes.length; count++) {
    const header = frameHeader(bytes, at, first.freeFormatBytes);
    if (header?.identity !== first.identity) {
      const found =
        count >= evidence.framesAtEnd && END_OF_STREAM(bytes.subarray(at), 1, isComplete);
      if (!found || !found.isSure) return found ? undecided : 'no';
      end = at;
      break;
    }
    if (evidence.mayBePcm && header.kind === 'MP3') {
      if (header.isMono !== first.isMono || !mpeg.isUsual(bytes.readInt32BE(at))) return 'no';
    }
    if (count > 0 && containsHeader(bytes, last, at, first.identity) && ++framesWithInnerHeader > 1)
      return 'no';
    last = at;
    at += header.byteLength;
  }
  if (count < neededFrames) {
    if (end === undefined && count < evidence.framesToWait) return 'no';
    // A stray byte after the last frame, such as a newline, leaves that frame whole.
    if (end !== undefined && (at <= end ? count : count - 1) < evidence.framesAtEnd) return 'no';
  }
  // A steady tone repeats its bytes, so a false header also recurs inside the supposed frame.
  const inside = bytes.subarray(start + 1, start + first.byteLength);
  if (inside.includes(bytes.subarray(start, start + 4))) return 'no';
  return count === neededFrames || end !== undefined ? 'yes' : 'maybe';
}

/** Makes a boundary that finds an MP3 or ADTS stream at any byte. */
function framesAnywhere(evidence: FrameEvidence): Boundary {
  return startingWith(0xff, (bytes, at, isComplete) =>
    (bytes[at + 1] ?? 0xff) < 0xe0 ? 'no' : framesAt(bytes, at, isComplete, evidence),
  );
}

const NEXT_SIGNATURE = anyPattern(LONG_SIGNATURES);
const NEXT_SIGNATURE_OR_TAG = anyPattern([...LONG_SIGNATURES, ...LONG_TAG_STARTS]);

/** Finds the start of the next file after junk. */
export const NEXT_FILE = firstOf(
  NEXT_SIGNATURE,
  framesAnywhere({ ...IN_JUNK, allowsFreeFormat: true }),
);

const FIRST_FILE = firstOf(NEXT_SIGNATURE, framesAnywhere({ ...IN_JUNK, mayBePcm: true }));

/** Finds the end of PCM of unknown length, which is where a tag or another file starts. */
export const END_OF_AUDIO = firstOf(
  NEXT_SIGNATURE_OR_TAG,
  id3v1Before(NEXT_SIGNATURE_OR_TAG),
  framesAnywhere(IN_AUDIO),
);

async function framedKindAt(
  input: ByteReader,
  evidence: FrameEvidence,
): Promise<FramedKind | undefined> {
  for (let bytes = await input.peek(1); mayStartFrame(bytes[0]);) {
    // A header that only `framesAt` can parse is that of a free-format MP3.
    const kind = frameHeader(bytes, 0)?.kind ?? 'MP3';
    // A transport stream's packet has only a one-byte marker, so more packets are needed as
    // evidence.
    const needed = kind === 'MPEG transport stream' ? { ...IN_AUDIO, framesToWait: 0 } : evidence;
    const verdict = framesAt(bytes, 0, input.isComplete, needed);
    if (verdict !== 'maybe') return verdict === 'yes' ? kind : undefined;
    bytes = await input.peek(bytes.length + 1);
  }
  return undefined;
}

/** Returns the kind of file that starts at the next byte, without consuming any input. */
export async function kindAt(input: ByteReader): Promise<Kind | undefined> {
  return (await signatureAt(input)) ?? (await framedKindAt(input, WHERE_A_FILE_STARTS));
}

/**
 * Damage in a stream's first frames makes the search find the stream only after it. This returns the
 * offset of the stream's first frame before `found`, so that the reader plays it and reports the damage.
 */
function earliestFrame(bytes: Buffer, found: number, identity: number): number {
  for (let at = 0; at < found; at++) {
    const header = frameHeader(bytes, at);
    if (header?.identity !== identity || at + header.byteLength > found) continue;
    if (at === 0 || frameHeader(bytes, at + header.byteLength)?.identity === identity) return at;
  }
  return found;
}

/**
 * Finds the first file of an input, and skips any junk before it. Throws if the input is text. With
 * `rawFormat`, the input counts as raw PCM unless the bytes that have already arrived prove
 * otherwise.
 */
export async function findFirstFile(
  input: ByteReader,
  rawFormat?: Format,
): Promise<Kind | undefined> {
  const kind =
    (await signatureAt(input)) ??
    (await framedKindAt(input, rawFormat ? WHERE_PCM_STARTS : WHERE_A_FILE_STARTS));
  if (kind) return kind;
  await refuseText(input, rawFormat);

  const distance = rawFormat
    ? await distanceTo(
        input,
        framesAnywhere(IN_AUDIO),
        Math.min((await input.peek(1)).length, SEARCH_BYTES),
      )
    : await distanceTo(input, FIRST_FILE, SEARCH_BYTES);
  if (distance === undefined) return undefined;
  const bytes = await input.peek(distance + HEADER_BYTES);
  const found = frameHeader(bytes, distance);
  const start = found ? earliestFrame(bytes, distance, found.identity) : distance;
  const isJunk = !isAllPadding(bytes.subarray(0, start));
  await input.skip(start);
  if (isJunk) input.junkEnd = input.offset;
  return start < distance ? found!.kind : kindAt(input);
}
