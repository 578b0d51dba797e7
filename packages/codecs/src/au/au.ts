import { checkFormat, type Encoding } from '@wavepipe/pcm';
import type { ByteReader } from '../reading/byte-reader.js';
import { isUnknownLength } from '../reading/chunks.js';
import {
  type AudioPart,
  brokenFile,
  UnsupportedCodec,
  type DecodeContext,
} from '../reading/parts.js';
import { pcmParts } from '../reading/pcm-parts.js';

const HEADER_BYTES = 24;

const ENCODINGS: Readonly<Record<number, Encoding>> = {
  1: 'mulaw',
  2: 's8',
  3: 's16be',
  4: 's24be',
  5: 's32be',
  6: 'f32be',
  7: 'f64be',
  27: 'alaw',
};

/** Reads one Sun AU file. */
export async function* readAu(
  input: ByteReader,
  context: DecodeContext,
): AsyncGenerator<AudioPart> {
  const header = await input.read(HEADER_BYTES);
  if (header.length < HEADER_BYTES) throw brokenFile('AU', 'it ends inside its header');
  const field = (index: number) => header.readUInt32BE(index * 4);

  const encoding = ENCODINGS[field(3)];
  if (!encoding) throw new UnsupportedCodec(`codec ${field(3)} in AU`);
  const format = checkFormat({ rate: field(4), channels: field(5), encoding });
  if (field(1) < HEADER_BYTES) throw brokenFile('AU', 'its audio starts inside its header');
  if (!(await input.skip(field(1) - HEADER_BYTES)))
    throw brokenFile('AU', 'it ends before its audio');

  const length = field(2);
  yield* pcmParts(input, context, { format }, isUnknownLength(length) ? undefined : length);
}
