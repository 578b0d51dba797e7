import { checkFormat } from '@wavepipe/pcm';
import type { ByteReader } from '../reading/byte-reader.js';
import { type AudioPart, brokenFile, cutOff, DAMAGED, type Reading } from '../reading/parts.js';
import type { Landmark } from '../reading/playhead.js';
import { jumpToLandmark } from '../reading/search.js';
import { Interleaver } from '../wasm/interleaver.js';
import type { PacketDecoder } from '../wasm/packages.js';
import { codecOf } from './codecs.js';
import { findPage, type OggPage, Packets, readOggPages } from './ogg-pages.js';

/** How many pages a probe reads, in search of one to begin from. */
const PROBE_PAGES = 64;
/** A radio server sends the headers, and then goes on from the present: this many pages on, or more. */
const LATE_JOIN_PAGES = 8;

/** The next page of a stream that has a packet of its own. Its `frame` is the granule at its end. */
async function findLandmark(input: ByteReader, serial: number): Promise<Landmark | undefined> {
  for (let count = 0; count < PROBE_PAGES; count++) {
    const page = await findPage(input);
    if (!page || page.isFirst) break;
    if (page.serial !== serial) continue;
    // How much of the last page is padding can only be told from the page before it.
    if (page.isLast) break;
    if (new Packets().of(page).length > 0) return { offset: page.offset, frame: page.granule };
  }
  return undefined;
}

/** Reads one Ogg Vorbis or Ogg Opus file. */
export async function* readOgg(
  input: ByteReader,
  { playhead }: Reading,
): AsyncGenerator<AudioPart> {
  const pages = readOggPages(input);
  const { value: first } = (await pages.next()) as { value?: OggPage };
  const stream = new Packets();
  const headers = first?.isFirst ? stream.of(first) : [];
  if (!first || !headers[0]) throw brokenFile('Ogg', 'its first page is missing or damaged');
  const codec = codecOf(headers[0]);
  const { rate, order } = codec;
  const format = checkFormat({ rate, channels: order.length, encoding: 'f32le' });

  const output = new Interleaver(order, codec.gain);
  let decode: PacketDecoder | undefined;
  /** The granule of the first frame of audio, and that at the end of what has been decoded. */
  let origin: number | undefined;
  let granule = 0;
  let frames = 0;
  let hasJumped = false;
  let mayJump = input.access !== undefined;
  let health: 'sound' | 'damaged' | 'reported' = 'sound';
  let isWhole = false;
  let pageEnd = input.offset;

  for await (const page of pages) {
    if (page.serial !== first.serial) continue;
    isWhole = page.isLast;
    const packets = stream.of(page);
    if (stream.missingPages !== 0 && !hasJumped) {
      if (!decode) throw brokenFile('Ogg', 'a page of its headers is damaged');
      const isLateJoin =
        origin === undefined && page.offset === pageEnd && stream.missingPages >= LATE_JOIN_PAGES;
      if (!isLateJoin && health === 'sound') health = 'damaged';
      // A packet is coded against the one before it, and against another it can come out far louder.
      decode = await codec.open(headers);
    }
    pageEnd = input.offset;
    if (!decode) {
      headers.push(...packets.splice(0, codec.headerCount - headers.length));
      if (headers.length < codec.headerCount) continue;
      decode = await codec.open(headers);
      yield { type: 'format', format };
    }
    if (packets.length === 0) continue;

    for (const packet of packets)
      if (!decode(packet, output.add) && health === 'sound') health = 'damaged';
    if (health === 'damaged') {
      health = 'reported';
      yield DAMAGED;
    }

    // A page's granule dates its end, but the last one's says how much of it is padding.
    const start = page.isLast ? granule : page.granule - output.frames;
    // A stream that was joined late starts at a later granule. One before 0 marks a cut.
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
    const landmark = await jumpToLandmark(input, here, wanted, () =>
      findLandmark(input, first.serial),
    );
    hasJumped = landmark !== here;
    playhead.advance(landmark.frame - granule, rate);
    frames += landmark.frame - granule;
  }

  if (!decode || (!isWhole && frames === 0)) throw brokenFile('Ogg', 'it ends before its audio');
  if (!isWhole) yield cutOff(frames);
}
