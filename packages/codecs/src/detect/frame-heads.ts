// The formats that have no signature, only frames that each say where the next one starts.

export type FramedKind = 'MP3' | 'AAC' | 'AC-3' | 'MPEG transport stream';

export interface FrameHead {
  readonly kind: FramedKind;
  /** The bits that stay the same through a stream. */
  readonly identity: number;
  readonly byteLength: number;
  /** Frames of audio, and their rate. Both are 0 where we have no use for them. */
  readonly frames: number;
  readonly rate: number;
}

/** No head needs more than this to be read. */
export const HEAD_BYTES = 7;

/** In kbit/s, for layers I to III. */
const MPEG1_BITRATES = [
  [0, 32, 64, 96, 128, 160, 192, 224, 256, 288, 320, 352, 384, 416, 448],
  [0, 32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384],
  [0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320],
];
const MPEG2_BITRATES = [
  [0, 32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256],
  [0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160],
];
const MPEG1_RATES = [44100, 48000, 32000];
const AAC_RATES = [
  96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350,
];
const AC3_BITRATES = [
  32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 448, 512, 576, 640,
];
const TS_PACKET_BYTES = 188;

/** The fields of an MPEG audio frame's first word. */
export const mpeg = {
  isVersion1: (word: number) => ((word >>> 19) & 3) === 3,
  layer: (word: number) => 4 - ((word >>> 17) & 3),
  isMono: (word: number) => ((word >>> 6) & 3) === 3,
  /** As today's encoders write it: not layer I, no emphasis, and no stray bits of joint stereo. */
  isUsual: (word: number) =>
    mpeg.layer(word) !== 1 && (word & 3) === 0 && ((word & 0xc0) === 0x40 || (word & 0x30) === 0),
  kbits(word: number): number | undefined {
    const row = mpeg.layer(word) - 1;
    const rates = mpeg.isVersion1(word) ? MPEG1_BITRATES[row] : MPEG2_BITRATES[Math.min(row, 1)];
    return rates?.[(word >>> 12) & 15];
  },
};

function mpegHead(word: number): FrameHead | undefined {
  const version = (word >>> 19) & 3;
  const layer = mpeg.layer(word);
  if (version === 1 || (version === 0 && layer !== 3)) return undefined;
  const kbits = mpeg.kbits(word);
  const rate = (MPEG1_RATES[(word >>> 10) & 3] ?? 0) / (version === 3 ? 1 : version === 2 ? 2 : 4);
  if (!kbits || !rate) return undefined;
  const frames = layer === 1 ? 384 : layer === 3 && version !== 3 ? 576 : 1152;
  const slotBytes = layer === 1 ? 4 : 1;
  const slots = Math.floor((frames * 125 * kbits) / rate / slotBytes) + ((word >>> 9) & 1);
  const identity = (word & 0xfffe0c00) | Number(mpeg.isMono(word));
  return { kind: 'MP3', identity, byteLength: slots * slotBytes, frames, rate };
}

function adtsHead(word: number, bytes: Buffer, at: number): FrameHead | undefined {
  const rate = AAC_RATES[(word >>> 10) & 15];
  const byteLength = (bytes.readUIntBE(at + 3, 3) >> 5) & 0x1fff;
  if (word >>> 20 !== 0xfff || !rate || byteLength < 8) return undefined;
  const frames = 1024 * ((bytes[at + 6]! & 3) + 1);
  return { kind: 'AAC', identity: word & 0xfffffdc0, byteLength, frames, rate };
}

function ac3Head(word: number, bytes: Buffer, at: number): FrameHead | undefined {
  const [codes, version] = [bytes[at + 4]!, bytes[at + 5]! >> 3];
  const rate = [48000, 44100, 32000][codes >> 6] ?? 0;
  const kbits = AC3_BITRATES[(codes & 63) >> 1] ?? 0;
  const isEnhanced = version > 10;
  if (version > 16 || (!isEnhanced && !(rate && kbits))) return undefined;
  const words = isEnhanced
    ? (word & 0x7ff) + 1
    : Math.floor((kbits * 96_000) / rate) + (rate === 44100 ? codes & 1 : 0);
  if (words < 16) return undefined;
  return { kind: 'AC-3', identity: codes >> 6, byteLength: 2 * words, frames: 0, rate: 0 };
}

const TS_HEAD: FrameHead = {
  kind: 'MPEG transport stream',
  identity: 0x47,
  byteLength: TS_PACKET_BYTES,
  frames: 0,
  rate: 0,
};

export function mayStartFrame(byte: number | undefined): boolean {
  return byte === 0xff || byte === 0x0b || byte === 0x47;
}

export function frameHead(bytes: Buffer, at: number): FrameHead | undefined {
  if (at + HEAD_BYTES > bytes.length) return undefined;
  const word = bytes.readInt32BE(at);
  if (word >>> 21 === 0x7ff)
    return mpeg.layer(word) === 4 ? adtsHead(word, bytes, at) : mpegHead(word);
  if (word >>> 16 === 0x0b77) return ac3Head(word, bytes, at);
  // A packet that is not marked as faulty, is not scrambled, and holds something.
  return (word & 0xff8000c0) === 0x47000000 && word & 0x30 ? TS_HEAD : undefined;
}
