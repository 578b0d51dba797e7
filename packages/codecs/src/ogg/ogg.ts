import type { ByteReader } from '../reading/byte-reader.js';
import { type AudioPart, brokenFile, cutOff, ForeignCodec } from '../reading/parts.js';
import { inWavOrder, PlanarOutput, quietly } from '../reading/planar.js';
import { type OggPage, readOggPages } from './ogg-pages.js';

/** Opus counts its samples at this rate, whatever went into the encoder. */
const OPUS_RATE = 48000;

type Pages = AsyncGenerator<OggPage>;

/** Each returns whether it came to the stream's last page. */
async function* readVorbis(
  first: OggPage,
  pages: Pages,
  output: PlanarOutput,
): AsyncGenerator<AudioPart, boolean> {
  const { OggVorbisDecoder } = await import('@wasm-audio-decoders/ogg-vorbis');
  const decoder = new OggVorbisDecoder();
  await decoder.ready;
  let isWhole = false;
  try {
    await quietly(() => decoder.decode(first.bytes));
    for await (const page of pages) {
      const decoded = await quietly(() => decoder.decode(page.bytes));
      yield* output.parts(decoded, inWavOrder(decoded.channelData));
      isWhole = page.isLast;
    }
    const rest = await quietly(() => decoder.flush());
    yield* output.parts(rest, inWavOrder(rest.channelData));
  } finally {
    decoder.free();
  }
  return isWhole;
}

async function* readOpus(
  head: Buffer,
  pages: Pages,
  output: PlanarOutput,
): AsyncGenerator<AudioPart, boolean> {
  const channels = head[9] ?? 0;
  const family = head[18];
  if (channels === 0 || head.length < (family === 0 ? 19 : 21 + channels))
    throw brokenFile('Opus', 'its header is too short');
  const preSkip = head.readUInt16LE(10);
  const gain = 10 ** (head.readInt16LE(16) / 256 / 20);
  const mapping =
    family === 0
      ? {}
      : {
          streamCount: head[19],
          coupledStreamCount: head[20],
          channelMappingTable: [...head.subarray(21, 21 + channels)],
        };

  const { OpusDecoder } = await import('opus-decoder');
  const decoder = new OpusDecoder({ channels, preSkip: 0, ...mapping });
  await decoder.ready;
  let isWhole = false;
  let hasTags = false;
  /** The granule at the end of what has been decoded. */
  let granule = 0;
  let skipLeft = preSkip;
  try {
    for await (const page of pages) {
      const packets = hasTags ? page.packets : page.packets.slice(1);
      hasTags ||= page.packets.length > 0;
      isWhole = page.isLast;
      if (packets.length === 0) continue;

      const decoded = quietly(() => decoder.decodeFrames(packets));
      // The last page's granule says how much of its last packet is padding.
      const end = page.isLast
        ? Math.min(Math.max(page.granule - granule, 0), decoded.samplesDecoded)
        : decoded.samplesDecoded;
      const start = Math.min(skipLeft, end);
      skipLeft -= start;
      granule = page.granule;
      const kept = decoded.channelData.map((channel) =>
        channel.subarray(start, end).map((sample) => sample * gain),
      );
      yield* output.parts(
        { ...decoded, samplesDecoded: end - start, sampleRate: OPUS_RATE },
        family === 1 ? inWavOrder(kept) : kept,
      );
    }
  } finally {
    decoder.free();
  }
  return isWhole;
}

/** Reads one Ogg Vorbis or Ogg Opus file. */
export async function* readOgg(input: ByteReader): AsyncGenerator<AudioPart> {
  const pages = readOggPages(input);
  const { value: first } = (await pages.next()) as { value?: OggPage };
  const head = first?.packets[0];
  if (!first || !head) throw brokenFile('Ogg', 'it ends inside its first page');

  const output = new PlanarOutput();
  const codec = head.toString('latin1', 0, 7);
  if (codec !== 'OpusHea' && codec !== '\x01vorbis')
    throw new ForeignCodec('Ogg with video, FLAC or Speex');
  const isWhole = yield* codec === 'OpusHea'
    ? readOpus(head, pages, output)
    : readVorbis(first, pages, output);
  if (!isWhole && output.frames === 0) throw brokenFile('Ogg', 'it ends before its audio');
  if (!isWhole) yield cutOff(output.frames);
}
