import { checkFormat } from '@wavepipe/pcm';
import type { ByteReader } from '../reading/byte-reader.js';
import {
  type AudioPart,
  brokenFile,
  cutOffWarning,
  DAMAGE_WARNING,
  type DecodeContext,
} from '../reading/parts.js';
import type { SeekPoint } from '../reading/playhead.js';
import { jumpToSeekPoint } from '../reading/search.js';
import { Interleaver } from '../wasm/interleaver.js';
import type { PacketDecoder } from '../wasm/packages.js';
import { codecOf, type OggCodec } from './codecs.js';
import { findPage, type OggPage, PacketAssembler, readOggPages } from './ogg-pages.js';

/** The most pages that one probe reads while it looks for a seek point. */
const PROBE_PAGES = 64;
/**
 * A radio server sends the headers and then the live audio, so the page numbers jump. A jump of at
 * least this many pages there is not damage.
 */
const LATE_JOIN_PAGES = 8;

/**
 * Finds the stream's next page that holds a whole packet. The result's `frame` is that page's
 * granule.
 */
async function findSeekPoint(input: ByteReader, serial: number): Promise<SeekPoint | undefined> {
  for (let count = 0; count < PROBE_PAGES; count++) {
    const page = await findPage(input);
    if (!page || page.isFirst) break;
    if (page.serial !== serial) continue;
    // The last page is no seek point, because its padding is calculated from the page before it.
    if (page.isLast) break;
    if (new PacketAssembler().addPage(page).length > 0)
      return { offset: page.offset, frame: page.granule };
  }
  return undefined;
}

/** Reads one Ogg Vorbis or Ogg Opus file. */
export async function* readOgg(
  input: ByteReader,
  { playhead }: DecodeContext,
): AsyncGenerator<AudioPart> {
  const pages = readOggPages(input);
  const { value: first } = (await pages.next()) as { value?: OggPage };
  const stream = new PacketAssembler();
  const headers = first?.isFirst ? stream.addPage(first) : [];
  if (!first || !headers[0]) throw brokenFile('Ogg', 'its first page is missing or damaged');
  let codec: OggCodec;
  try {
    codec = codecOf(headers[0]);
  } catch (error) {
    // ffmpeg decodes the other codecs, but it would refuse an empty link.
    for await (const page of pages) if (page.granule > 0) throw error;
    if (input.junkEnd !== input.offset && (await input.startsWith('OggS'))) return;
    throw error;
  }
  const { rate, order } = codec;
  const format = checkFormat({ rate, channels: order.length, encoding: 'f32le' });

  const output = new Interleaver(order, codec.gain);
  let decode: PacketDecoder | undefined;
  /**
   * `origin` is the granule of the first audio frame, and `granule` is where decoding has got to.
   */
  let origin: number | undefined;
  let granule = 0;
  let frames = 0;
  let hasJumped = false;
  let mayJump = input.access !== undefined;
  let damage: 'none' | 'found' | 'reported' = 'none';
  let isWhole = false;
  let pageEnd = input.offset;

  for await (const page of pages) {
    if (page.serial !== first.serial) continue;
    isWhole = page.isLast;
    const packets = stream.addPage(page);
    if (stream.missingPages !== 0 && !hasJumped) {
      if (!decode) throw brokenFile('Ogg', 'a page of its headers is damaged');
      const isLateJoin =
        origin === undefined && page.offset === pageEnd && stream.missingPages >= LATE_JOIN_PAGES;
      if (!isLateJoin && damage === 'none') damage = 'found';
      // Restart the decoder. A packet that is decoded after the wrong predecessor can be far too
      // loud.
      decode = await codec.open(headers);
    }
    pageEnd = input.offset;
    if (!decode) {
      headers.push(...packets.splice(0, codec.headerCount - headers.length));
      if (headers.length < codec.headerCount) continue;
      decode = await codec.open(headers);
    }
    if (packets.length === 0) continue;
    if (origin === undefined) yield { type: 'format', format };

    for (const packet of packets)
      if (!decode(packet, output.add) && damage === 'none') damage = 'found';
    if (damage === 'found') {
      damage = 'reported';
      yield DAMAGE_WARNING;
    }

    // A granule gives the time at a page's end. On the last page it excludes the padding, so that
    // page starts where the previous one ended.
    const start = page.isLast ? granule : page.granule - output.frames;
    // A live stream starts at a later granule. A negative start means that the first frames are
    // dropped.
    origin ??= Math.max(start, 0) + codec.preSkipFrames;
    granule = page.granule;
    const bytes = output.take(hasJumped ? Infinity : origin - start, granule - start);
    hasJumped = false;
    frames += bytes.length / 4 / order.length;
    yield { type: 'audio', bytes };

    const wanted = granule + playhead.framesToSkip(rate) - codec.preRollFrames;
    if (!mayJump || page.isLast || wanted <= granule || granule < origin) continue;
    mayJump = false;
    const here = { offset: input.offset, frame: granule };
    const seekPoint = await jumpToSeekPoint(input, here, wanted, () =>
      findSeekPoint(input, first.serial),
    );
    hasJumped = seekPoint !== here;
    playhead.advance(seekPoint.frame - granule, rate);
    frames += seekPoint.frame - granule;
  }

  if (origin === undefined) {
    // This link of a chain is empty. It gives no format if another follows, which that would override.
    if (damage === 'found' || input.junkEnd === input.offset) yield DAMAGE_WARNING;
    if (await input.startsWith('OggS')) return;
    if (decode && isWhole) yield { type: 'format', format };
  }
  // A chain that ends in the headers of a later link is only cut off.
  const isFirstAudio = playhead.ms === 0;
  if (isFirstAudio && (!decode || (!isWhole && frames === 0)))
    throw brokenFile('Ogg', 'it ends before its audio');
  if (!isWhole) yield cutOffWarning(frames);
}
