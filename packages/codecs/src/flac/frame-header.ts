import { startingWith } from '../reading/boundaries.js';
import { Crc } from '../reading/crc.js';

/** The format from STREAMINFO, which applies to frames whose headers leave it out. */
export interface StreamInfo {
  readonly rate: number;
  readonly channels: number;
  readonly bits: number;
}

export type Stereo = 'independent' | 'left-side' | 'side-right' | 'mid-side';

export interface FlacHeader extends StreamInfo {
  readonly byteLength: number;
  /** The number of sample frames in this FLAC frame. */
  readonly frames: number;
  /** The index of this FLAC frame, or of its first sample frame. Encoders use either. */
  readonly number: number;
  readonly stereo: Stereo;
}

const RATES = [0, 88200, 176400, 192000, 8000, 16000, 22050, 24000, 32000, 44100, 48000, 96000];
const DEPTHS = [0, 8, 12, undefined, 16, 20, 24, 32];
const STEREO: readonly Stereo[] = ['left-side', 'side-right', 'mid-side'];
const CRC8 = new Crc(8, 0x07);

function blockFrames(code: number, stated: number): number {
  if (code === 1) return 192;
  if (code <= 5) return 144 << code;
  return code <= 7 ? stated + 1 : 1 << code;
}

/**
 * Parses a frame header as RFC 9639 specifies. Returns `short` if the bytes end inside the header.
 */
export function flacHeader(
  bytes: Buffer,
  at: number,
  info: StreamInfo,
): FlacHeader | 'short' | undefined {
  if ((bytes[at] ?? 0xff) !== 0xff || ((bytes[at + 1] ?? 0xf8) & 0xfe) !== 0xf8) return undefined;
  if (at + 5 > bytes.length) return 'short';
  const [sizeCode, rateCode] = [bytes[at + 2]! >> 4, bytes[at + 2]! & 15];
  const [channelCode, bits] = [bytes[at + 3]! >> 4, DEPTHS[(bytes[at + 3]! >> 1) & 7]];
  const leadingOnes = Math.clz32(~(bytes[at + 4]! << 24));
  if (sizeCode === 0 || rateCode === 15 || channelCode > 10 || bits === undefined) return undefined;
  if (leadingOnes === 1 || leadingOnes > 7) return undefined;

  const sizeAt = at + 4 + Math.max(leadingOnes, 1);
  const rateAt = sizeAt + (sizeCode === 6 ? 1 : sizeCode === 7 ? 2 : 0);
  const crcAt = rateAt + (rateCode === 12 ? 1 : rateCode > 12 ? 2 : 0);
  if (crcAt >= bytes.length) return 'short';
  if (CRC8.of(bytes, at, crcAt) !== bytes[crcAt]) return undefined;

  // The number has a variable length, in the same scheme as UTF-8.
  let number = bytes[at + 4]! & (0x7f >> leadingOnes);
  for (let i = at + 5; i < sizeAt; i++) number = number * 64 + (bytes[i]! & 63);
  const field = (from: number, to: number) => (to > from ? bytes.readUIntBE(from, to - from) : 0);
  const rateUnit = rateCode === 12 ? 1000 : rateCode === 14 ? 10 : 1;
  return {
    byteLength: crcAt + 1 - at,
    frames: blockFrames(sizeCode, field(sizeAt, rateAt)),
    number,
    rate: (RATES[rateCode] ?? field(rateAt, crcAt) * rateUnit) || info.rate,
    channels: channelCode < 8 ? channelCode + 1 : 2,
    bits: bits || info.bits,
    stereo: STEREO[channelCode - 8] ?? 'independent',
  };
}

export const NEXT_FLAC_HEADER = startingWith(0xff, (bytes, at, isComplete) => {
  const header = flacHeader(bytes, at, { rate: 0, channels: 0, bits: 0 });
  if (header === 'short') return isComplete ? 'no' : 'maybe';
  return header ? 'yes' : 'no';
});
