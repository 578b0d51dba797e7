import { NEXT_FILE } from '../detect/detect.js';
import { type FrameHeader, frameHeader, HEADER_BYTES } from '../detect/frame-headers.js';
import type { ByteReader } from './byte-reader.js';
import { trailingJunkWarning, skipGap } from './gaps.js';
import { type AudioPart, cutOffWarning, DAMAGE_WARNING } from './parts.js';
import type { SeekPoint, SeekIndex } from './playhead.js';
import { TAG_STARTS } from './tags.js';

/** The most sample frames in one run, which bounds how long decoding it blocks the event loop. */
const MAX_RUN_FRAMES = 8 * 1152;
const SEEK_POINT_SPACING_BYTES = 256 * 1024;

/** Consecutive whole MP3 or ADTS frames. The bytes are valid until the next run is requested. */
export interface Run {
  readonly bytes: Buffer;
  /** The number of sample frames in the stream before this run, and up to the end of this run. */
  readonly start: number;
  readonly end: number;
  /** Whether frames were lost just before this run. Its first frames may depend on their data. */
  readonly followsDamage: boolean;
  /** Whether its MPEG frames have one channel. A run ends where that changes. */
  readonly isMono?: boolean;
}

/** Whether the buffered bytes prove that neither a frame nor a tag starts at `at`. */
function isJunk(bytes: Buffer, at: number, freeFormatBytes?: number): boolean {
  if (at + HEADER_BYTES > bytes.length || frameHeader(bytes, at, freeFormatBytes)) return false;
  const name = bytes.toString('latin1', at, at + 3);
  return !TAG_STARTS.some((start) => start.startsWith(name));
}

/** Splits an MP3 or ADTS stream into runs of frames, and skips any tags and damage between them. */
export class FrameRuns {
  /** The number of sample frames that have been read or skipped. */
  frames = 0;

  readonly #input: ByteReader;
  readonly #identity: number;
  readonly #freeFormatBytes: number | undefined;
  readonly #seekPoints: SeekPoint[];
  readonly #startsFile: (bytes: Buffer, at: number) => boolean;
  #isDamaged = false;
  #endsInMidFrame = false;
  #junkBytes = 0;

  /** `startsFile` recognises a frame that begins another file, such as an MP3's Info frame. */
  constructor(
    input: ByteReader,
    first: FrameHeader,
    index: SeekIndex,
    startsFile: (bytes: Buffer, at: number) => boolean = () => false,
  ) {
    this.#input = input;
    this.#identity = first.identity;
    this.#freeFormatBytes = first.freeFormatBytes;
    this.#startsFile = startsFile;
    this.#seekPoints = index.get(input.offset) ?? [{ offset: input.offset, frame: 0 }];
    if (input.access) index.set(input.offset, this.#seekPoints);
  }

  /** Returns the last known seek point at or before `frame`. */
  seekPointBefore(frame: number): SeekPoint {
    return (
      this.#seekPoints.findLast((seekPoint) => seekPoint.frame <= frame) ?? this.#seekPoints[0]!
    );
  }

  async jumpTo({ offset, frame }: SeekPoint): Promise<void> {
    await this.#input.jumpTo(offset);
    this.frames = frame;
  }

  /** Yields runs until the stream ends, or until it has had `maxFrames` sample frames. */
  async *read(maxFrames = Infinity): AsyncGenerator<Run> {
    const input = this.#input;
    for (let isAfterGap = false; this.frames < maxFrames;) {
      const header = await this.#nextHeader();
      if (header === 'another file' || (!header && isAfterGap)) return;
      if (!header) {
        isAfterGap = true;
        this.#junkBytes = await skipGap(input, NEXT_FILE);
        continue;
      }
      const followsDamage = this.#junkBytes > 0;
      this.#isDamaged ||= followsDamage;
      [isAfterGap, this.#junkBytes] = [false, 0];
      // Look ahead to the next header only in a seekable input. In a live stream, waiting for that
      // header would delay this frame.
      const bytes = await input.peek(header.byteLength + (input.access ? HEADER_BYTES : 0));
      this.#endsInMidFrame = bytes.length < header.byteLength;
      if (this.#endsInMidFrame) return void input.take(bytes.length);

      const start = this.frames;
      const isSuspect =
        start + header.frames < maxFrames &&
        isJunk(bytes, header.byteLength, this.#freeFormatBytes);
      let run = this.#takeRun(bytes, Math.min(start + MAX_RUN_FRAMES, maxFrames));
      if (isSuspect) {
        run = Buffer.from(run);
        isAfterGap = true;
        this.#junkBytes = await skipGap(input, NEXT_FILE);
        // Damage that destroyed the next header probably began inside this frame. Drop the frame,
        // because it could decode as a burst of noise.
        if (this.#junkBytes > 0 && typeof (await this.#nextHeader()) === 'object') {
          this.frames = start;
          continue;
        }
      }
      yield { bytes: run, start, end: this.frames, followsDamage, isMono: header.isMono };
    }
  }

  /**
   * Yields the warning, if any, for a stream that has ended after `frames` sample frames of audio.
   */
  *faults(frames: number, statedFrames?: number, isShort = false): Generator<AudioPart> {
    if (this.#isDamaged) yield DAMAGE_WARNING;
    else if (isShort || this.#endsInMidFrame) yield cutOffWarning(frames, statedFrames);
    else yield* trailingJunkWarning(this.#junkBytes);
  }

  async #nextHeader(): Promise<FrameHeader | 'another file' | undefined> {
    const header = frameHeader(await this.#input.peek(HEADER_BYTES), 0, this.#freeFormatBytes);
    if (header?.identity !== this.#identity) return undefined;
    return this.#startsFile(await this.#input.peek(header.byteLength), 0) ? 'another file' : header;
  }

  /** Consumes one frame, and each further frame that is followed by a valid header. */
  #takeRun(bytes: Buffer, maxFrames: number): Buffer {
    const input = this.#input;
    const start = this.frames;
    if (input.access && input.offset >= this.#seekPoints.at(-1)!.offset + SEEK_POINT_SPACING_BYTES)
      this.#seekPoints.push({ offset: input.offset, frame: start });

    let at = 0;
    for (
      let header = frameHeader(bytes, 0, this.#freeFormatBytes);
      header?.identity === this.#identity && this.frames < maxFrames;
    ) {
      const next = frameHeader(bytes, at + header.byteLength, this.#freeFormatBytes);
      if (at > 0 && (!next || this.#startsFile(bytes, at))) break;
      at += header.byteLength;
      this.frames += header.frames;
      if (next?.isMono !== header.isMono) break;
      header = next;
    }
    return input.take(at);
  }
}
