// The one place that says what an input is, whatever its source.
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
import { id3v1Before, SURE_TAG_STARTS } from '../reading/tags.js';
import { type FramedKind, frameHead, HEAD_BYTES, mayStartFrame, mpeg } from './frame-heads.js';
import { type SignedKind, signatureAt, SURE_SIGNATURES } from './signatures.js';
import { refuseText } from './text.js';

export type Kind = SignedKind | FramedKind;

/** How far into an input its first file is looked for. */
const SEARCH_BYTES = 64 * 1024;

/** How many frames in a row it takes to tell them from PCM. The more places are tried, the more. */
interface Proof {
  readonly frames: number;
  /** Fewer will do, if the input ends with them. */
  readonly framesAtEnd: number;
  /** With fewer than this at hand, more bytes are not waited for, as that would hold up audio. */
  readonly framesToWait: number;
  /** Where PCM is searched, only usual MPEG heads count. A steady tone can mimic the others. */
  readonly mayBePcm?: boolean;
}

const WHERE_A_FILE_STARTS: Proof = { frames: 3, framesAtEnd: 1, framesToWait: 0 };
const WHERE_PCM_STARTS: Proof = { frames: 5, framesAtEnd: 2, framesToWait: 0 };
const IN_JUNK: Proof = { frames: 5, framesAtEnd: 3, framesToWait: 0 };
const IN_AUDIO: Proof = { frames: 8, framesAtEnd: 4, framesToWait: 2, mayBePcm: true };

/** Quiet PCM is full of what look like heads. In real frames, about one in a thousand holds one. */
function holdsHead(bytes: Buffer, start: number, end: number, identity: number): boolean {
  const lead = bytes[start]!;
  if (lead !== 0xff) return false;
  for (let at = start + 1; at < end; at++)
    if (bytes[at] === lead && frameHead(bytes, at)?.identity === identity) return true;
  return false;
}

function framesAt(bytes: Buffer, start: number, isAll: boolean, proof: Proof): Verdict {
  if (start + HEAD_BYTES > bytes.length) return isAll || proof.framesToWait > 0 ? 'no' : 'maybe';
  const first = frameHead(bytes, start);
  if (!first) return 'no';

  let count = 0;
  let at = start;
  let [last, crowded] = [start, 0];
  for (; count < proof.frames && at + HEAD_BYTES <= bytes.length; count++) {
    const head = frameHead(bytes, at);
    if (head?.identity !== first.identity) return 'no';
    if (proof.mayBePcm && head.kind === 'MP3' && !mpeg.isUsual(bytes.readInt32BE(at))) return 'no';
    if (count > 0 && holdsHead(bytes, last, at, first.identity) && ++crowded > 1) return 'no';
    last = at;
    at += head.byteLength;
  }
  if (count < proof.frames) {
    if (!isAll && count < proof.framesToWait) return 'no';
    const wholeFrames = at === bytes.length ? count : count - 1;
    if (isAll && wholeFrames < proof.framesAtEnd) return 'no';
  }
  // A steady tone repeats whatever looks like a head, and so also within the "frame".
  const inside = bytes.subarray(start + 1, start + first.byteLength);
  if (inside.includes(bytes.subarray(start, start + 4))) return 'no';
  return count === proof.frames || isAll ? 'yes' : 'maybe';
}

/** MP3 and ADTS are looked for at any byte. */
function framesAnywhere(proof: Proof): Boundary {
  return startingWith(0xff, (bytes, at, isAll) =>
    (bytes[at + 1] ?? 0xff) < 0xe0 ? 'no' : framesAt(bytes, at, isAll, proof),
  );
}

const NEXT_SIGNATURE = anyPattern(SURE_SIGNATURES);
const NEXT_SIGNATURE_OR_TAG = anyPattern([...SURE_SIGNATURES, ...SURE_TAG_STARTS]);

/** Where a file begins, after junk. */
export const NEXT_FILE = firstOf(NEXT_SIGNATURE, framesAnywhere(IN_JUNK));

const FIRST_FILE = firstOf(NEXT_SIGNATURE, framesAnywhere({ ...IN_JUNK, mayBePcm: true }));

/** Where audio of unknown length ends. */
export const END_OF_AUDIO = firstOf(
  NEXT_SIGNATURE_OR_TAG,
  id3v1Before(NEXT_SIGNATURE_OR_TAG),
  framesAnywhere(IN_AUDIO),
);

async function framedKindAt(input: ByteReader, proof: Proof): Promise<FramedKind | undefined> {
  for (let bytes = await input.peek(1); mayStartFrame(bytes[0]);) {
    const kind = frameHead(bytes, 0)?.kind;
    // One byte marks a transport stream's packets, so it takes more of them.
    const needed = kind === 'MPEG transport stream' ? { ...IN_AUDIO, framesToWait: 0 } : proof;
    const verdict = framesAt(bytes, 0, input.hasAll, needed);
    if (verdict !== 'maybe') return verdict === 'yes' ? kind : undefined;
    bytes = await input.peek(bytes.length + 1);
  }
  return undefined;
}

/** The kind of file that starts at the next byte. */
export async function kindAt(input: ByteReader): Promise<Kind | undefined> {
  return (await signatureAt(input)) ?? (await framedKindAt(input, WHERE_A_FILE_STARTS));
}

/**
 * Finds the first file of an input, and passes over any junk before it. Throws if the input is
 * text. With `rawFormat`, the input is raw PCM unless the bytes at hand prove that it is not.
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
  await input.skip(distance);
  return kindAt(input);
}
