import type { ByteReader } from '../reading/byte-reader.js';
import { FILE_SIGNATURES, piecesUntil } from '../reading/chunks.js';
import { type AudioPart, brokenFile, cutOff } from '../reading/parts.js';
import { PlanarOutput, quietly } from '../reading/planar.js';

const KBITS_V1 = [0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320];
const KBITS_V2 = [0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160];
const RATES_V1 = [44100, 48000, 32000];

/** One call into the decoder takes this much, which bounds what comes out and how long it takes. */
const FEED_BYTES = 4096;

/** The encoder's delay and padding, which the decoder trims, come to less than this many frames. */
const TRIMMED_MP3_FRAMES = 4;

interface FrameHead {
  readonly byteLength: number;
  readonly frames: number;
  readonly channels: number;
}

/** Reads the head of a Layer III frame. */
function frameHead(bytes: Buffer, at: number): FrameHead | undefined {
  if (at + 4 > bytes.length) return undefined;
  const word = bytes.readUInt32BE(at);
  const version = (word >>> 19) & 3;
  if (word >>> 21 !== 0x7ff || ((word >>> 17) & 3) !== 1 || version === 1) return undefined;
  const kbits = (version === 3 ? KBITS_V1 : KBITS_V2)[(word >>> 12) & 15];
  const rate = (RATES_V1[(word >>> 10) & 3] ?? 0) / (version === 3 ? 1 : version === 2 ? 2 : 4);
  if (!kbits || !rate) return undefined;
  const frames = version === 3 ? 1152 : 576;
  const byteLength = Math.floor((frames * 125 * kbits) / rate) + ((word >>> 9) & 1);
  return { byteLength, frames, channels: ((word >>> 6) & 3) === 3 ? 1 : 2 };
}

/** Raw PCM can look like one frame's head, but hardly like three in their places. */
export async function startsWithMp3(input: ByteReader): Promise<boolean> {
  if (!(await input.startsWith('\xff'))) return false;
  for (let count = 0, at = 0; count < 3; count++) {
    const bytes = await input.peek(at + 4);
    const head = frameHead(bytes, at);
    if (!head)
      return count > 0 && (bytes.length < at + 4 || bytes.toString('latin1', at, at + 3) === 'TAG');
    at += head.byteLength;
  }
  return true;
}

/** The length in the Xing or Info frame that most encoders write first. */
function statedFrames(firstFrame: Buffer, head: FrameHead): number | undefined {
  const at = firstFrame.toString('latin1', 0, 40).search(/Xing|Info/);
  const hasCount = at >= 0 && at + 12 <= firstFrame.length && firstFrame.readUInt32BE(at + 4) & 1;
  return (hasCount && firstFrame.readUInt32BE(at + 8) * head.frames) || undefined;
}

/** Follows the frames from head to head, for as long as they join up. */
class FrameWalk {
  /** Bytes to go before the next head, and the part of that head that has come. */
  #left = 0;
  #head: Buffer | undefined = Buffer.alloc(0);

  get isInMidFrame(): boolean {
    return this.#left > 0;
  }

  push(piece: Uint8Array): void {
    if (!this.#head) return;
    const bytes = Buffer.concat([this.#head, piece]);
    let at = this.#left;
    for (let head; (head = frameHead(bytes, at));) at += head.byteLength;
    this.#left = Math.max(at - bytes.length, 0);
    this.#head = at + 4 > bytes.length ? bytes.subarray(at) : undefined;
  }
}

/** Reads MP3 up to the end of the input, or a file of another kind. */
export async function* readMp3(input: ByteReader): AsyncGenerator<AudioPart> {
  const first = await input.peek(64);
  const head = frameHead(first, 0)!;
  const stated = statedFrames(first, head);
  const output = new PlanarOutput(stated);
  const { MPEGDecoder } = await import('mpg123-decoder');
  const decoder = new MPEGDecoder();
  await decoder.ready;

  const walk = new FrameWalk();
  let channels = head.channels;
  try {
    for await (const piece of piecesUntil(input, FILE_SIGNATURES)) {
      walk.push(piece);
      for (let at = 0; at < piece.length; at += FEED_BYTES) {
        const decoded = quietly(() => decoder.decode(piece.subarray(at, at + FEED_BYTES)));
        // The decoder always gives two channels. They differ once a stereo file follows a mono one.
        const [left, right] = decoded.channelData;
        if (channels === 1 && left?.some((sample, i) => sample !== right?.[i])) channels = 2;
        yield* output.parts(decoded, decoded.channelData.slice(0, channels));
      }
    }
  } finally {
    decoder.free();
  }
  if (output.frames === 0) throw brokenFile('MP3', 'none of it could be decoded');
  if (walk.isInMidFrame || output.frames < (stated ?? 0) - TRIMMED_MP3_FRAMES * head.frames)
    yield cutOff(output.frames, stated);
}
