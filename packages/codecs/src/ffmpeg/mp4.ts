// Parses just enough of MP4 to find where a file ends, and how much of its audio is padding.
import type { ByteReader } from '../reading/byte-reader.js';

const TOP_LEVEL =
  /^(moov|mdat|moof|mfra|free|skip|wide|uuid|meta|meco|pdin|styp|sidx|ssix|prft|emsg|pnot|udta|junk|PICT)$/;
const MAX_INDEX_BYTES = 64 * 2 ** 20;
const MAX_LEAD_BYTES = 2 ** 20;

export interface TrackLength {
  readonly frames: number;
  readonly rate: number;
}

/**
 * Reads a box's header. A size of 0 means the rest of the file, and 1 means that a 64-bit size
 * follows.
 */
function boxAt(bytes: Buffer, at: number): { type: string; byteLength: number } | undefined {
  if (at + 8 > bytes.length) return undefined;
  const size = bytes.readUInt32BE(at);
  const isWide = size === 1 && at + 16 <= bytes.length;
  const byteLength = isWide ? Number(bytes.readBigUInt64BE(at + 8)) : size || Infinity;
  return byteLength < 8
    ? undefined
    : { type: bytes.toString('latin1', at + 4, at + 8), byteLength };
}

/** Returns the bodies of all boxes at a path of nested box types, such as 'mdia', 'mdhd'. */
function findBoxes(bytes: Buffer, ...[type, ...rest]: string[]): Buffer[] {
  const found: Buffer[] = [];
  for (let at = 0, box; (box = boxAt(bytes, at)); at += box.byteLength)
    if (box.type === type) found.push(bytes.subarray(at + 8, at + box.byteLength));
  return rest.length === 0 ? found : found.flatMap((body) => findBoxes(body, ...rest));
}

/** Reads the time scale and the duration from an `mvhd` or `mdhd` box. */
function timing(box: Buffer | undefined): TrackLength | undefined {
  if (!box || box.length < 32 - (box[0] ? 0 : 12)) return undefined;
  return box[0]
    ? { rate: box.readUInt32BE(20), frames: Number(box.readBigUInt64BE(24)) }
    : { rate: box.readUInt32BE(12), frames: box.readUInt32BE(16) };
}

/** Returns the length of the only audio track, without the encoder's delay and padding. */
function audioLength(moov: Buffer): TrackLength | undefined {
  const tracks = findBoxes(moov, 'trak').filter((trak) =>
    findBoxes(trak, 'mdia', 'hdlr').some((box) => box.toString('latin1', 8, 12) === 'soun'),
  );
  if (tracks.length !== 1 || findBoxes(moov, 'mvex').length > 0) return undefined;
  const media = timing(findBoxes(tracks[0]!, 'mdia', 'mdhd')[0]);
  const movie = timing(findBoxes(moov, 'mvhd')[0]);
  if (!media?.rate || !movie?.rate) return undefined;

  // iTunes writes the delay, the padding and the length in a tag.
  const tags = findBoxes(moov, 'udta')[0]?.toString('latin1') ?? '';
  const tagged = /iTunSMPB[^]{16} \w{8} \w{8} \w{8} ([\dA-F]{16})/i.exec(tags)?.[1];
  if (tagged) return { frames: Number.parseInt(tagged, 16), rate: media.rate };

  const [edits] = findBoxes(tracks[0]!, 'edts', 'elst');
  if (!edits) return media;
  if (edits.length !== 20) return undefined;
  // The edit list's duration is often rounded to milliseconds, so prefer the media's if they agree.
  const tick = media.rate / movie.rate;
  const [edited, rest] = [edits.readUInt32BE(8) * tick, media.frames - edits.readInt32BE(12)];
  return { frames: edited > rest - tick ? rest : Math.round(edited), rate: media.rate };
}

/**
 * Yields the size of each top-level box, which the caller must consume before it asks for the next.
 */
export async function* mp4Boxes(
  input: ByteReader,
  onLength: (length: TrackLength | undefined) => void,
): AsyncGenerator<number> {
  for (let isFirst = true; ; isFirst = false) {
    const isWide = await input.startsWith('\0\0\0\x01');
    const box = boxAt(await input.peek(isWide ? 16 : 8), 0);
    if (!box || !(isFirst || TOP_LEVEL.test(box.type))) return;
    if (box.type === 'moov' && box.byteLength <= MAX_INDEX_BYTES)
      onLength(audioLength((await input.peek(box.byteLength)).subarray(8, box.byteLength)));
    yield box.byteLength;
  }
}

/** Whether the index comes before the audio, so that the file can be decoded as it arrives. */
export async function hasIndexFirst(input: ByteReader): Promise<boolean> {
  for (let at = 0; at < MAX_LEAD_BYTES;) {
    const box = boxAt(await input.peek(at + 16), at);
    if (!box || box.type === 'mdat' || box.type === 'moov') return box?.type === 'moov';
    at += box.byteLength;
  }
  return false;
}
