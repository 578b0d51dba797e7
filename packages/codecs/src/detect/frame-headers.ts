// Parses the frame headers of formats that have no file signature. Each header gives its frame's
// size.

export type FramedKind = 'MP3' | 'AAC' | 'AC-3' | 'MPEG transport stream';

export interface FrameHeader {
  readonly kind: FramedKind;
  /** The header bits that are the same in every frame of one stream. */
  readonly identity: number;
  readonly byteLength: number;
  /** The number of sample frames in this frame, and their rate. Both are 0 for AC-3 and MPEG-TS. */
  readonly frames: number;
  readonly rate: number;
  /** Whether an MPEG frame has one channel. A stream may change between one and two at any frame. */
  readonly isMono?: boolean;
  /** In a free-format MPEG stream, the size of a frame without its padding byte. */
  readonly freeFormatBytes?: number;
}

/** This many bytes are enough to parse any of these headers. */
export const HEADER_BYTES = 7;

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
/** The sizes of frame that a free-format stream may have. mpg123 takes none that is larger. */
const [MIN_FREE_FORMAT_BYTES, MAX_FREE_FORMAT_BYTES] = [24, 3456];

/** Reads the fields of an MPEG audio frame's 32-bit header. */
export const mpeg = {
  isVersion1: (word: number) => ((word >>> 19) & 3) === 3,
  layer: (word: number) => 4 - ((word >>> 17) & 3),
  padding: (word: number) => (word >>> 9) & 1,
  isMono: (word: number) => ((word >>> 6) & 3) === 3,
  /**
   * Whether a modern encoder could write this header: not layer I, no emphasis, and a mode
   * extension only in joint stereo.
   */
  isUsual: (word: number) =>
    mpeg.layer(word) !== 1 && (word & 3) === 0 && ((word & 0xc0) === 0x40 || (word & 0x30) === 0),
  kbits(word: number): number | undefined {
    const row = mpeg.layer(word) - 1;
    const rates = mpeg.isVersion1(word) ? MPEG1_BITRATES[row] : MPEG2_BITRATES[Math.min(row, 1)];
    return rates?.[(word >>> 12) & 15];
  },
};

function mpegHeader(word: number, freeFormatBytes?: number): FrameHeader | undefined {
  const version = (word >>> 19) & 3;
  const layer = mpeg.layer(word);
  if (version === 1 || (version === 0 && layer !== 3)) return undefined;
  const kbits = mpeg.kbits(word);
  const rate = (MPEG1_RATES[(word >>> 10) & 3] ?? 0) / (version === 3 ? 1 : version === 2 ? 2 : 4);
  const isFreeFormat = freeFormatBytes !== undefined;
  if (!rate || kbits === undefined || (kbits === 0) !== isFreeFormat) return undefined;
  const frames = layer === 1 ? 384 : layer === 3 && version !== 3 ? 576 : 1152;
  const slotBytes = layer === 1 ? 4 : 1;
  const slots =
    (freeFormatBytes ?? Math.floor((frames * 125 * kbits) / rate / slotBytes)) + mpeg.padding(word);
  const identity = word & 0xfffe0c00;
  return {
    kind: 'MP3',
    identity,
    byteLength: slots * slotBytes,
    frames,
    rate,
    isMono: mpeg.isMono(word),
    freeFormatBytes,
  };
}

function adtsHeader(word: number, bytes: Buffer, at: number): FrameHeader | undefined {
  const rate = AAC_RATES[(word >>> 10) & 15];
  const byteLength = (bytes.readUIntBE(at + 3, 3) >> 5) & 0x1fff;
  if (word >>> 20 !== 0xfff || !rate || byteLength < 8) return undefined;
  const frames = 1024 * ((bytes[at + 6]! & 3) + 1);
  return { kind: 'AAC', identity: word & 0xfffffdc0, byteLength, frames, rate };
}

function ac3Header(word: number, bytes: Buffer, at: number): FrameHeader | undefined {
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

const TS_HEADER: FrameHeader = {
  kind: 'MPEG transport stream',
  identity: 0x47,
  byteLength: TS_PACKET_BYTES,
  frames: 0,
  rate: 0,
};

export function mayStartFrame(byte: number | undefined): boolean {
  return byte === 0xff || byte === 0x0b || byte === 0x47;
}

/**
 * Parses the header of an MPEG frame in free format, which states no bit rate. The frame's size is
 * the distance to the next such header. Returns `short` if that header may be yet to arrive.
 */
export function freeFormatHeader(bytes: Buffer, at: number): FrameHeader | 'short' | undefined {
  const word = bytes.readInt32BE(at);
  // Layer I is left out, because quiet PCM is full of what would be its headers.
  if (word >>> 21 !== 0x7ff || ![2, 3].includes(mpeg.layer(word)) || !mpegHeader(word, 0))
    return undefined;
  for (let size = MIN_FREE_FORMAT_BYTES; size <= MAX_FREE_FORMAT_BYTES; size++) {
    if (at + size + 4 > bytes.length) return 'short';
    if (((bytes.readInt32BE(at + size) ^ word) & 0xfffffc00) === 0)
      return mpegHeader(word, size - mpeg.padding(word));
  }
  return undefined;
}

/** Parses the header at `at`. In a free-format stream, pass the first header's `freeFormatBytes`. */
export function frameHeader(
  bytes: Buffer,
  at: number,
  freeFormatBytes?: number,
): FrameHeader | undefined {
  if (at + HEADER_BYTES > bytes.length) return undefined;
  const word = bytes.readInt32BE(at);
  if (word >>> 21 === 0x7ff)
    return mpeg.layer(word) === 4 ? adtsHeader(word, bytes, at) : mpegHeader(word, freeFormatBytes);
  if (word >>> 16 === 0x0b77) return ac3Header(word, bytes, at);
  // Accept a transport stream packet that has no error flag, is not scrambled, and is not empty.
  return (word & 0xff8000c0) === 0x47000000 && word & 0x30 ? TS_HEADER : undefined;
}
