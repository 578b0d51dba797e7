// WAVEFORMATEX and WAVEFORMATEXTENSIBLE: how winmm and a WAV file both describe PCM.
import { usualChannelMask } from './channels.js';
import {
  bytesPerFrame,
  bytesPerSample,
  type Encoding,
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
