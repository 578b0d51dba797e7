import { checkFormat, Converter, type Format } from '@wavepipe/pcm';
import type { ByteReader } from '../reading/byte-reader.js';
import { FILE_SIGNATURES, piecesUntil } from '../reading/chunks.js';
import { type AudioPart, brokenFile, cutOff, ForeignCodec } from '../reading/parts.js';
import { PlanarOutput, quietly } from '../reading/planar.js';
import { FlacFrames } from './flac-frames.js';

/** The marker, and the head of the STREAMINFO block that always comes first. */
export const FLAC_SIGNATURE = 'fLaC?\0\0\x22';
const STREAMINFO_END = 42;

/** Reads STREAMINFO, and passes over the other metadata, whose pictures can look like frames. */
async function readHeader(
  input: ByteReader,
): Promise<{ format: Format; bits: number; frames?: number }> {
  const head = await input.read(STREAMINFO_END);
  if (head.length < STREAMINFO_END) throw brokenFile('FLAC', 'it ends inside its header');
  for (let isLast = head[4]! & 0x80; !isLast;) {
    const block = await input.read(4);
    if (block.length < 4 || !(await input.skip(block.readUIntBE(1, 3))))
      throw brokenFile('FLAC', 'it ends inside its metadata');
    isLast = block[0]! & 0x80;
  }
  const fields = head.readUInt32BE(18);
  const bits = ((fields >>> 4) & 31) + 1;
  const encoding = bits <= 16 ? 's16le' : bits <= 24 ? 's24le' : 's32le';
  return {
    format: checkFormat({ rate: fields >>> 12, channels: ((fields >>> 9) & 7) + 1, encoding }),
    bits,
    frames: (fields & 15) * 2 ** 32 + head.readUInt32BE(22) || undefined,
  };
}

/** The decoder divides by 2^(bits-1) - 1. This restores the integers, and divides by 2^(bits-1). */
function rescale(channel: Float32Array, bits: number): Float32Array {
  const scale = 2 ** (bits - 1);
  for (let i = 0; i < channel.length; i++)
    channel[i] = Math.round(channel[i]! * (scale - 1)) / scale;
  return channel;
}

/** Reads one FLAC file, as integers of its own size. */
export async function* readFlac(input: ByteReader): AsyncGenerator<AudioPart> {
  const { format, bits, frames } = await readHeader(input);
  // The decoder gives ±Infinity, which sounds as full-scale noise, at any other depth.
  if (![8, 16, 24, 32].includes(bits)) throw new ForeignCodec(`${bits}-bit FLAC`);
  const { FLACDecoder } = await import('@wasm-audio-decoders/flac');
  const decoder = new FLACDecoder();
  await decoder.ready;
  const output = new PlanarOutput();
  const toIntegers = new Converter({ ...format, encoding: 'f32le' }, format);
  const splitter = new FlacFrames();

  // One frame at a time, as a few bytes of silence can unpack to megabytes.
  async function* decodeEach(found: Uint8Array[]): AsyncGenerator<AudioPart> {
    for (const frame of found) {
      const decoded = await quietly(() => decoder.decodeFrames([frame]));
      if (decoded.samplesDecoded > 0 && decoded.channelData.length !== format.channels) {
        throw brokenFile('FLAC', 'its frames do not have the channels that its header gives');
      }
      const errors = splitter.isDamaged ? ['a frame is lost'] : decoded.errors;
      for (const part of output.parts(
        { ...decoded, errors },
        decoded.channelData.map((channel) => rescale(channel, bits)),
      )) {
        if (part.type === 'audio') yield { type: 'audio', bytes: toIntegers.write(part.bytes) };
        else if (part.type === 'warning') yield part;
      }
    }
  }

  try {
    yield { type: 'format', format, frames };
    for await (const piece of piecesUntil(input, [...FILE_SIGNATURES, FLAC_SIGNATURE])) {
      yield* decodeEach(splitter.push(piece));
    }
    yield* decodeEach(splitter.end());
  } finally {
    decoder.free();
  }
  const isShort = frames === undefined ? splitter.endsInMidFrame : output.frames < frames;
  if (isShort && !splitter.isDamaged) yield cutOff(output.frames, frames);
}
