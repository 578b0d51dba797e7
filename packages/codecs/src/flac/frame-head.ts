import { startingWith } from '../reading/boundaries.js';
import { Crc } from '../reading/crc.js';

/** What STREAMINFO says, for frames that leave it out. */
export interface StreamInfo {
  readonly rate: number;
  readonly channels: number;
  readonly bits: number;
}

export type Stereo = 'apart' | 'left-side' | 'side-right' | 'mid-side';

export interface FlacHead extends StreamInfo {
  readonly byteLength: number;
  /** Frames of audio. */
  readonly frames: number;
  /** Its own number, or that of its first frame of audio: encoders differ. */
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

/** Reads the head of a frame, as RFC 9639 has it. `short`: the bytes end before it does. */
export function flacHead(
  bytes: Buffer,
  at: number,
  info: StreamInfo,
): FlacHead | 'short' | undefined {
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

  // The number is coded as UTF-8 codes a character.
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
    stereo: STEREO[channelCode - 8] ?? 'apart',
  };
}

export const NEXT_FLAC_HEAD = startingWith(0xff, (bytes, at, isAll) => {
  const head = flacHead(bytes, at, { rate: 0, channels: 0, bits: 0 });
  if (head === 'short') return isAll ? 'no' : 'maybe';
  return head ? 'yes' : 'no';
});
