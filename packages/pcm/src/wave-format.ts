// WAVEFORMATEX and WAVEFORMATEXTENSIBLE: how winmm and a WAV file both describe PCM.
import { usualChannelMask } from './channels.js';
import {
  bytesPerFrame,
  bytesPerSample,
  type Encoding,
  ENCODINGS,
  type Format,
  parseEncoding,
} from './format.js';

export const TAG_PCM = 1;
export const TAG_FLOAT = 3;
export const TAG_ALAW = 6;
export const TAG_MULAW = 7;
export const TAG_EXTENSIBLE = 0xfffe;

/** What follows the tag in the subformat GUID of an extensible format. */
const GUID_TAIL = Buffer.from('000000001000800000aa00389b71', 'hex');

/** The encoding in which WAV stores the same samples: little-endian, and unsigned for 8 bits. */
export function wavEncoding(encoding: Encoding): Encoding {
  return encoding === 's8' ? 'u8' : parseEncoding(encoding.replace(/be$/, 'le'));
}

/** Writes a `fmt ` chunk's contents: plain for mono and stereo, unless `extensible` is asked for. */
export function encodeWavFormat(format: Format, extensible = false): Buffer {
  const { rate, channels, encoding, channelMask } = format;
  const law = encoding === 'alaw' ? TAG_ALAW : encoding === 'mulaw' ? TAG_MULAW : undefined;
  const tag = law ?? (encoding.startsWith('f') ? TAG_FLOAT : TAG_PCM);
  const bits = bytesPerSample(encoding) * 8;
  const extended = extensible || channels > 2 || channelMask !== undefined;

  const chunk = Buffer.alloc(extended ? 40 : tag === TAG_PCM ? 16 : 18);
  chunk.writeUInt16LE(extended ? TAG_EXTENSIBLE : tag, 0);
  chunk.writeUInt16LE(channels, 2);
  chunk.writeUInt32LE(rate, 4);
  chunk.writeUInt32LE(rate * bytesPerFrame(format), 8);
  chunk.writeUInt16LE(bytesPerFrame(format), 12);
  chunk.writeUInt16LE(bits, 14);
  if (extended) {
    chunk.writeUInt16LE(22, 16);
    chunk.writeUInt16LE(bits, 18);
    chunk.writeUInt32LE(channelMask ?? usualChannelMask(channels), 20);
    chunk.writeUInt16LE(tag, 24);
    GUID_TAIL.copy(chunk, 26);
  }
  return chunk;
}

/** Reads a little-endian description of plain PCM. Anything else gives undefined. */
export function decodeWavFormat(chunk: Buffer): Format | undefined {
  if (chunk.length < 16) return undefined;
  const isExtensible = chunk.readUInt16LE(0) === TAG_EXTENSIBLE && chunk.length >= 40;
  const tag = chunk.readUInt16LE(isExtensible ? 24 : 0);
  const channels = chunk.readUInt16LE(2);
  const bits = (8 * chunk.readUInt16LE(12)) / channels;
  const names: Record<number, string> = {
    [TAG_PCM]: bits === 8 ? 'u8' : `s${bits}le`,
    [TAG_FLOAT]: `f${bits}le`,
    [TAG_ALAW]: 'alaw',
    [TAG_MULAW]: 'mulaw',
  };
  const encoding = ENCODINGS.find((known) => known === names[tag]);
  return encoding && { rate: chunk.readUInt32LE(4), channels, encoding };
}
