import { WavepipeError } from '@wavepipe/core';
import { checkFormat, type Format } from './format.js';
import { encodeWavFormat, wavEncoding } from './wave-format.js';

const UNKNOWN_LENGTH = 0xffffffff;

/**
 * The bytes that go before `dataBytes` of audio to make a WAV file; follow an odd length with one
 * zero byte. The header's size depends on the format alone, so it can be rewritten in place. With no
 * length, or one past 4 GiB, it says that the audio runs to the end of the file.
 */
export function wavHeader(format: Format, dataBytes = Infinity): Uint8Array {
  const checked = checkFormat(format);
  const stored = wavEncoding(checked.encoding);
  if (stored !== checked.encoding) {
    throw new WavepipeError('BAD_FORMAT', `WAV cannot hold ${checked.encoding}. Use ${stored}.`);
  }

  const chunk = encodeWavFormat(checked);
  const header = Buffer.alloc(28 + chunk.length);
  header.write('RIFF....WAVEfmt ', 'latin1');
  header.writeUInt32LE(chunk.length, 16);
  chunk.copy(header, 20);
  header.write('data', 20 + chunk.length, 'latin1');

  const riffBytes = header.length - 8 + Math.ceil(dataBytes / 2) * 2;
  const fits = riffBytes < UNKNOWN_LENGTH;
  header.writeUInt32LE(fits ? riffBytes : UNKNOWN_LENGTH, 4);
  header.writeUInt32LE(fits ? dataBytes : UNKNOWN_LENGTH, header.length - 4);
  return header;
}
