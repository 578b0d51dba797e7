import { quote } from '@wavepipe/core';
import { bytesPerFrame, checkFormat, type Format } from '@wavepipe/pcm';
import type { ByteReader } from '../reading/byte-reader.js';
import { isChunkName, isUnknownLength, skipPadding } from '../reading/chunks.js';
import {
  type AudioPart,
  brokenFile,
  UnsupportedCodec,
  type DecodeContext,
} from '../reading/parts.js';
import { bufferedParts, bufferEarlyAudio, pcmParts } from '../reading/pcm-parts.js';

/** AIFC's compression types that are plain PCM of a fixed size. */
const FIXED_TYPES = new Map([
  ['fl32', 'f32be'],
  ['fl64', 'f64be'],
  ['in24', 's24be'],
  ['in32', 's32be'],
  ['42ni', 's24le'],
  ['23ni', 's32le'],
  ['raw ', 'u8'],
  ['ulaw', 'mulaw'],
  ['alaw', 'alaw'],
]);

function encodingOf(type: string, bits: number): string {
  const fixed = FIXED_TYPES.get(type);
  if (fixed) return fixed;
  if (!['none', 'twos', 'sowt'].includes(type))
    throw new UnsupportedCodec(`${quote(type)} audio in AIFC`);
  if (bits < 1 || bits > 32) throw brokenFile('AIFF', `its samples have ${bits} bits`);
  return bits <= 8 ? 's8' : `s${Math.ceil(bits / 8) * 8}${type === 'sowt' ? 'le' : 'be'}`;
}

function parseCommon(chunk: Buffer, compressed: boolean): Format {
  if (chunk.length < 18) throw brokenFile('AIFF', 'its COMM chunk is too short');
  // The rate is an 80-bit float. Old Macintosh rates are not whole, and are rounded.
  const rate = Number(chunk.readBigUInt64BE(10)) * 2 ** (chunk.readUInt16BE(8) - 16383 - 63);
  const type = (compressed && chunk.toString('latin1', 18, 22).toLowerCase()) || 'none';
  return checkFormat({
    rate: Math.round(rate),
    channels: chunk.readUInt16BE(0),
    encoding: encodingOf(type, chunk.readUInt16BE(6)),
  });
}

/** Reads one AIFF or AIFC file. */
export async function* readAiff(
  input: ByteReader,
  context: DecodeContext,
): AsyncGenerator<AudioPart> {
  const start = input.offset;
  const fileHeader = await input.read(12);
  if (fileHeader.length < 12) throw brokenFile('AIFF', 'it ends inside its header');
  const fileBytes = fileHeader.readUInt32BE(4);
  let format: Format | undefined;
  let statedFrames = 0;
  let early: Buffer | undefined;

  for (;;) {
    if (format && (early || (statedFrames === 0 && (await input.atEnd())))) {
      yield* bufferedParts(early ?? Buffer.alloc(0), context, { format });
      break;
    }
    const header = await input.read(8);
    if (header.length < 8)
      throw brokenFile('AIFF', `it ends before its ${format ? 'audio' : 'COMM chunk'}`);
    if (!isChunkName(header))
      throw brokenFile('AIFF', `no chunk starts at byte ${input.offset - 8}`);
    const name = header.toString('latin1', 0, 4);
    const length = header.readUInt32BE(4);

    if (name === 'SSND') {
      const fields = await input.read(8);
      if (fields.length < 8) throw brokenFile('AIFF', 'it ends before its audio');
      const offset = fields.readUInt32BE(0);
      await input.skip(offset);
      const dataBytes = Math.max(length - 8 - offset, 0);
      if (format && isUnknownLength(length)) return yield* pcmParts(input, context, { format });
      if (format) {
        // One byte more than the stated frames is a padding byte that the writer counted as audio.
        const padded =
          dataBytes === statedFrames * bytesPerFrame(format) + 1 && dataBytes % 2 === 0;
        const audioBytes = padded ? dataBytes - 1 : dataBytes;
        yield* pcmParts(input, context, { format }, audioBytes);
        await input.skip(dataBytes - audioBytes);
        await skipPadding(input, length);
        break;
      }
      early = await bufferEarlyAudio(input, 'AIFF', dataBytes);
    } else {
      const fields = await input.read(Math.min(length, 22));
      if (name === 'COMM') {
        format = parseCommon(fields, fileHeader.toString('latin1', 8) === 'AIFC');
        statedFrames = fields.readUInt32BE(2);
      }
      await input.skip(length - fields.length);
    }
    await skipPadding(input, length);
  }
  if (!isUnknownLength(fileBytes)) await input.skip(start + 8 + fileBytes - input.offset);
}
