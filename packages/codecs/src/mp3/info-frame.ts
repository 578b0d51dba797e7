// Parses the silent first frame (Xing, Info or VBRI) in which an encoder states an MP3's length.
import { type FrameHeader, mpeg } from '../detect/frame-headers.js';

const [XING, INFO, VBRI] = [0x58696e67, 0x496e666f, 0x56425249];
const VBRI_AT = 36;
/** The sizes of a Xing tag's optional fields: frame count, byte count, seek table and quality. */
const FIELD_BYTES = [4, 4, 100, 4];
/** A decoder's filters delay the audio by this many frames, which the tag does not count. */
const DECODER_DELAY = 529;

export interface Mp3Info {
  /** The number of sample frames that decoding gives, including the encoder's delay and padding. */
  readonly codedFrames?: number;
  /** The range of those sample frames that is real audio. */
  readonly start: number;
  readonly end?: number;
  /** Whether the tag says that the bit rate is constant. */
  readonly isConstant: boolean;
}

function tagAt(bytes: Buffer, at: number): number | undefined {
  const word = bytes.readInt32BE(at);
  if (mpeg.layer(word) !== 3) return undefined;
  const isMono = mpeg.isMono(word);
  const xingAt = at + 4 + (mpeg.isVersion1(word) ? (isMono ? 17 : 32) : isMono ? 9 : 17);
  const name = xingAt + 8 <= bytes.length ? bytes.readInt32BE(xingAt) : 0;
  if (name === XING || name === INFO) return xingAt;
  const isVbri = at + VBRI_AT + 18 <= bytes.length && bytes.readInt32BE(at + VBRI_AT) === VBRI;
  return isVbri ? at + VBRI_AT : undefined;
}

export function isInfoFrame(bytes: Buffer, at: number): boolean {
  return tagAt(bytes, at) !== undefined;
}

export function readInfo(frame: Buffer, header: FrameHeader): Mp3Info | undefined {
  const at = tagAt(frame, 0);
  if (at === undefined) return undefined;
  const field = (offset: number) => (offset + 4 <= frame.length ? frame.readUInt32BE(offset) : 0);
  const [name, flags] = [field(at), field(at + 4)];
  const count = name === VBRI ? field(at + 14) : flags & 1 ? field(at + 8) : 0;
  const codedFrames = count * header.frames || undefined;
  const untrimmed = { codedFrames, start: 0, end: codedFrames, isConstant: name === INFO };
  if (name === VBRI) return untrimmed;

  const lameAt = FIELD_BYTES.reduce((sum, size, bit) => sum + ((flags >> bit) & 1) * size, at + 8);
  if (!/^(LAME|Lav[fc]|L3\.9|GOGO)/.test(frame.toString('latin1', lameAt, lameAt + 4)))
    return untrimmed;
  const trims = field(lameAt + 20);
  const start = ((trims >>> 12) & 0xfff) + DECODER_DELAY;
  const padding = Math.max((trims & 0xfff) - DECODER_DELAY, 0);
  return { ...untrimmed, start, end: codedFrames && Math.max(codedFrames - padding, start) };
}
