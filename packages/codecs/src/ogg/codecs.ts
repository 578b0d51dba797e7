// The headers of the two codecs in Ogg that are decoded here.
import { brokenFile, ForeignCodec } from '../reading/parts.js';
import { opusDecoder, type PacketDecoder, vorbisDecoder } from '../wasm/packages.js';

/** Opus counts its samples at this rate, whatever went into the encoder. */
const OPUS_RATE = 48000;

/** For each channel in WAV's order, its place in Vorbis's and Opus's. */
const VORBIS_ORDER: Readonly<Record<number, readonly number[]>> = {
  3: [0, 2, 1],
  5: [0, 2, 1, 3, 4],
  6: [0, 2, 1, 5, 3, 4],
  7: [0, 2, 1, 6, 5, 3, 4],
  8: [0, 2, 1, 7, 5, 6, 3, 4],
};

export interface OggCodec {
  readonly rate: number;
  /** For each channel in WAV's order, its place among the decoder's. */
  readonly order: readonly number[];
  readonly gain: number;
  /** How many packets come before the audio. */
  readonly headerCount: number;
  /** Frames at the start that are decoded, but are not audio. */
  readonly preSkipFrames: number;
  /** How much must be decoded after a jump, before the audio is as it would have been. */
  readonly preRollFrames: number;
  open(headers: readonly Buffer[]): Promise<PacketDecoder>;
}

function orderOf(channels: number, isVorbisOrder: boolean): readonly number[] {
  return (isVorbisOrder && VORBIS_ORDER[channels]) || Array.from({ length: channels }, (_, i) => i);
}

function opus(head: Buffer): OggCodec {
  const [channels = 0, family] = [head[9], head[18]];
  if (channels === 0 || head.length < (family === 0 ? 19 : 21 + channels))
    throw brokenFile('Opus', 'its header is too short');
  if (family === 3) throw new ForeignCodec('Opus with projected ambisonics');
  const mapping = family !== 0 && {
    streamCount: head[19],
    coupledStreamCount: head[20],
    channelMappingTable: [...head.subarray(21, 21 + channels)],
  };
  return {
    rate: OPUS_RATE,
    order: orderOf(channels, family === 1),
    gain: 10 ** (head.readInt16LE(16) / 256 / 20),
    headerCount: 2,
    preSkipFrames: head.readUInt16LE(10),
    // RFC 7845 asks for 80 ms, which leaves a difference that can be measured.
    preRollFrames: OPUS_RATE,
    open: () => opusDecoder({ channels, ...mapping }),
  };
}

function vorbis(head: Buffer): OggCodec {
  if (head.length < 30) throw brokenFile('Vorbis', 'its header is too short');
  return {
    rate: head.readUInt32LE(12),
    order: orderOf(head[11]!, true),
    gain: 1,
    headerCount: 3,
    preSkipFrames: 0,
    preRollFrames: 0,
    async open([, , setup]) {
      const decoder = await vorbisDecoder(head, setup!);
      if (!decoder) throw brokenFile('Vorbis', 'its headers cannot be decoded');
      return decoder;
    },
  };
}

/** Reads a stream's first packet. */
export function codecOf(head: Buffer): OggCodec {
  const start = head.toString('latin1', 0, 8);
  if (start === 'OpusHead') return opus(head);
  if (start.startsWith('\x01vorbis')) return vorbis(head);
  const name = /FLAC|Speex|theora/.exec(start)?.[0].replace('theora', 'video');
  throw new ForeignCodec(`Ogg with ${name ?? 'video or a rare codec'}`);
}
