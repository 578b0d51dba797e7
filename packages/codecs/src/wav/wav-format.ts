// Parses the `fmt ` chunk of a WAV file.
import {
  checkFormat,
  type FormatLimits,
  TAG_ALAW,
  TAG_EXTENSIBLE,
  TAG_FLOAT,
  TAG_MULAW,
  TAG_PCM,
  usualChannelMask,
} from '@wavepipe/pcm';
import { brokenFile, UnsupportedCodec } from '../reading/parts.js';
import type { PcmLayout } from '../reading/pcm-parts.js';

const CODEC_NAMES: Readonly<Record<number, string>> = {
  0x02: 'Microsoft ADPCM',
  0x11: 'IMA ADPCM',
  0x31: 'GSM',
  0x50: 'MPEG audio',
  0x55: 'MP3',
};

function repackInt64(bytes: Uint8Array, littleEndian: boolean): Uint8Array {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const samples = Float64Array.from(
    { length: bytes.length / 8 },
    (_, i) => Number(view.getBigInt64(i * 8, littleEndian)) / 2 ** 63,
  );
  return new Uint8Array(samples.buffer);
}

function repackLow24(bytes: Uint8Array): Uint8Array {
  const words = new Int32Array(Uint8Array.from(bytes).buffer);
  return new Uint8Array(words.map((word) => word << 8).buffer);
}

/** Reads a `fmt ` chunk. */
export function parseWavFormat(
  chunk: Buffer,
  littleEndian: boolean,
  limits?: FormatLimits,
): PcmLayout {
  if (chunk.length < 16) throw brokenFile('WAV', 'its format chunk is too short');
  const view = new DataView(chunk.buffer, chunk.byteOffset, chunk.length);
  const u16 = (at: number) => view.getUint16(at, littleEndian);
  const u32 = (at: number) => view.getUint32(at, littleEndian);

  const extensible = u16(0) === TAG_EXTENSIBLE;
  if (extensible && chunk.length < 40)
    throw brokenFile('WAV', 'its extensible format is too short');
  // The codec's tag starts a GUID. In big-endian WAV (RIFX), some writers give it 16 bits and some 32.
  const tag = extensible ? u16(24) || u16(26) : u16(0);
  if (![TAG_PCM, TAG_FLOAT, TAG_ALAW, TAG_MULAW].includes(tag)) {
    throw new UnsupportedCodec(`${CODEC_NAMES[tag] ?? `codec 0x${tag.toString(16)}`} in WAV`);
  }

  const [channels, blockAlign, bits] = [u16(2), u16(12), u16(14)];
  if (channels === 0) throw brokenFile('WAV', 'it has 0 channels');
  const width = blockAlign === 0 ? Math.ceil(bits / 8) : blockAlign / channels;
  const widths = tag === TAG_PCM ? [1, 2, 3, 4, 8] : tag === TAG_FLOAT ? [4, 8] : [1];
  // arecord's S24_LE puts 24 bits in the low bytes of 32. Only this combination of fields shows it.
  const low24 = tag === TAG_PCM && !extensible && littleEndian && bits === 24 && width === 4;
  const padded = low24 || (extensible && bits < width * 8);
  if (!widths.includes(width) || (Math.ceil(bits / 8) !== width && !padded)) {
    throw brokenFile(
      'WAV',
      `${channels} channels of ${bits} bits do not make its block align of ${blockAlign} bytes`,
    );
  }

  const channelMask = extensible && u32(20) !== usualChannelMask(channels) ? u32(20) : 0;
  const layout = (encoding: string, repack?: PcmLayout['repack']): PcmLayout => ({
    format: checkFormat({ rate: u32(4), channels, encoding, channelMask }, limits),
    repack,
  });
  const size = `${width * 8}${littleEndian ? 'le' : 'be'}`;
  if (tag === TAG_FLOAT) return layout(`f${size}`);
  if (tag !== TAG_PCM) return layout(tag === TAG_ALAW ? 'alaw' : 'mulaw');
  if (width === 8) return layout('f64le', (bytes) => repackInt64(bytes, littleEndian));
  return layout(width === 1 ? 'u8' : `s${size}`, low24 ? repackLow24 : undefined);
}
