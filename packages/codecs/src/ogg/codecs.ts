// Parses the identification headers of Vorbis and Opus, the Ogg codecs that need no ffmpeg.
import { brokenFile, UnsupportedCodec } from '../reading/parts.js';
import { opusDecoder, type PacketDecoder, vorbisDecoder } from '../wasm/packages.js';

/** Opus counts its samples at this rate, whatever went into the encoder. */
const OPUS_RATE = 48000;

/** By channel count: for each channel in WAV order, its index in the order of Vorbis and Opus. */
const VORBIS_ORDER: Readonly<Record<number, readonly number[]>> = {
  3: [0, 2, 1],
  5: [0, 2, 1, 3, 4],
  6: [0, 2, 1, 5, 3, 4],
  7: [0, 2, 1, 6, 5, 3, 4],
  8: [0, 2, 1, 7, 5, 6, 3, 4],
};

export interface OggCodec {
  readonly rate: number;
  /** For each channel in WAV order, its index in the decoder's output. */
  readonly order: readonly number[];
  readonly gain: number;
  /** How many packets come before the audio. */
  readonly headerCount: number;
  /** Frames at the start that are decoded, but are not audio. */
  readonly preSkipFrames: number;
  /**
   * How many frames must be decoded after a seek before the output matches an uninterrupted decode.
   */
  readonly preRollFrames: number;
  open(headers: readonly Buffer[]): Promise<PacketDecoder>;
}

function orderOf(channels: number, isVorbisOrder: boolean): readonly number[] {
  return (isVorbisOrder && VORBIS_ORDER[channels]) || Array.from({ length: channels }, (_, i) => i);
}

function opus(header: Buffer): OggCodec {
  const [channels = 0, family] = [header[9], header[18]];
  if (channels === 0 || header.length < (family === 0 ? 19 : 21 + channels))
    throw brokenFile('Opus', 'its header is too short');
  if (family === 3) throw new UnsupportedCodec('Opus with projected ambisonics');
  const mapping = family !== 0 && {
    streamCount: header[19],
    coupledStreamCount: header[20],
    channelMappingTable: [...header.subarray(21, 21 + channels)],
  };
  return {
    rate: OPUS_RATE,
    order: orderOf(channels, family === 1),
    gain: 10 ** (header.readInt16LE(16) / 256 / 20),
    headerCount: 2,
    preSkipFrames: header.readUInt16LE(10),
    // RFC 7845 asks for 80 ms, but that still leaves a measurable difference, so one second is
    // used.
    preRollFrames: OPUS_RATE,
    open: () => opusDecoder({ channels, ...mapping }),
  };
}

function vorbis(header: Buffer): OggCodec {
  if (header.length < 30) throw brokenFile('Vorbis', 'its header is too short');
  return {
    rate: header.readUInt32LE(12),
    order: orderOf(header[11]!, true),
    gain: 1,
    headerCount: 3,
    preSkipFrames: 0,
    preRollFrames: 0,
    async open([, , setup]) {
      const decoder = await vorbisDecoder(header, setup!);
      if (!decoder) throw brokenFile('Vorbis', 'its headers cannot be decoded');
      return decoder;
    },
  };
}

/** Identifies the codec from a stream's first packet. */
export function codecOf(header: Buffer): OggCodec {
  const start = header.toString('latin1', 0, 8);
  if (start === 'OpusHead') return opus(header);
  if (start.startsWith('\x01vorbis')) return vorbis(header);
  const name = /FLAC|Speex|theora/.exec(start)?.[0].replace('theora', 'video');
  throw new UnsupportedCodec(`Ogg with ${name ?? 'video or a rare codec'}`);
}
