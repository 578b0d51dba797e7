import { NEXT_FILE } from '../detect/detect.js';
import { type FrameHead, frameHead, HEAD_BYTES } from '../detect/frame-heads.js';
import type { ByteReader } from './byte-reader.js';
import { leftovers, skipGap } from './gaps.js';
import { type AudioPart, cutOff, DAMAGED } from './parts.js';
import type { Landmark, SeekIndex } from './playhead.js';
import { TAG_STARTS } from './tags.js';

/** This bounds the work of decoding one run. */
const MAX_RUN_FRAMES = 8 * 1152;
const LANDMARK_BYTES = 256 * 1024;

/** Whole frames of a stream. The bytes are good until the next run is asked for. */
export interface Run {
  readonly bytes: Buffer;
  /** Frames of audio before it, and up to its end. */
  readonly start: number;
  readonly end: number;
  /** Whether frames were lost before it, which its own may be coded against. */
  readonly followsDamage: boolean;
}

/** Whether the bytes at hand show that neither a frame nor a tag starts here. */
function isJunk(bytes: Buffer, at: number): boolean {
  if (at + HEAD_BYTES > bytes.length || frameHead(bytes, at)) return false;
  const name = bytes.toString('latin1', at, at + 3);
  return !TAG_STARTS.some((start) => start.startsWith(name));
}

/** Follows an MP3 or ADTS stream from frame to frame, over any tags and damage in it. */
export class FrameRuns {
  /** Frames of audio so far. */
  frames = 0;

  readonly #input: ByteReader;
  readonly #identity: number;
  readonly #landmarks: Landmark[];
  readonly #startsFile: (bytes: Buffer, at: number) => boolean;
  #isDamaged = false;
  #endsInMidFrame = false;
  #junkBytes = 0;

  /** `startsFile` tells a frame that is the first of another file. */
  constructor(
    input: ByteReader,
    first: FrameHead,
    index: SeekIndex,
    startsFile: (bytes: Buffer, at: number) => boolean = () => false,
  ) {
    this.#input = input;
    this.#identity = first.identity;
    this.#startsFile = startsFile;
    this.#landmarks = index.get(input.offset) ?? [{ offset: input.offset, frame: 0 }];
    if (input.access) index.set(input.offset, this.#landmarks);
  }

  /** The last place before `frame` that an earlier reading has passed. */
  landmarkBefore(frame: number): Landmark {
    return this.#landmarks.findLast((landmark) => landmark.frame <= frame) ?? this.#landmarks[0]!;
  }

  async jumpTo({ offset, frame }: Landmark): Promise<void> {
    await this.#input.jumpTo(offset);
    this.frames = frame;
  }

  /** Gives runs up to the end of the stream, or until there have been `maxFrames`. */
  async *read(maxFrames = Infinity): AsyncGenerator<Run> {
    const input = this.#input;
    for (let isAfterGap = false; this.frames < maxFrames;) {
      const head = await this.#nextHead();
      if (head === 'another file' || (!head && isAfterGap)) return;
      if (!head) {
        isAfterGap = true;
        this.#junkBytes = await skipGap(input, NEXT_FILE);
        continue;
      }
      const followsDamage = this.#junkBytes > 0;
      this.#isDamaged ||= followsDamage;
      [isAfterGap, this.#junkBytes] = [false, 0];
      // A stream's frame is not held up for the sake of what may follow it.
      const bytes = await input.peek(head.byteLength + (input.access ? HEAD_BYTES : 0));
      this.#endsInMidFrame = bytes.length < head.byteLength;
      if (this.#endsInMidFrame) return void input.take(bytes.length);

      const start = this.frames;
      const isSuspect = start + head.frames < maxFrames && isJunk(bytes, head.byteLength);
      let run = this.#takeRun(bytes, Math.min(start + MAX_RUN_FRAMES, maxFrames));
      if (isSuspect) {
        run = Buffer.from(run);
        isAfterGap = true;
        this.#junkBytes = await skipGap(input, NEXT_FILE);
        // Damage that hides the next head most likely began in this frame, which would be a burst.
        if (this.#junkBytes > 0 && typeof (await this.#nextHead()) === 'object') {
          this.frames = start;
          continue;
        }
      }
      yield { bytes: run, start, end: this.frames, followsDamage };
    }
  }

  /** What was wrong with the stream, of which `frames` were audio. Call at its end. */
  *faults(frames: number, statedFrames?: number, isShort = false): Generator<AudioPart> {
    if (this.#isDamaged) yield DAMAGED;
    else if (isShort || this.#endsInMidFrame) yield cutOff(frames, statedFrames);
    else yield* leftovers(this.#junkBytes);
  }

  async #nextHead(): Promise<FrameHead | 'another file' | undefined> {
    const head = frameHead(await this.#input.peek(HEAD_BYTES), 0);
    if (head?.identity !== this.#identity) return undefined;
    return this.#startsFile(await this.#input.peek(head.byteLength), 0) ? 'another file' : head;
  }

  /** Takes one frame, and those after it that are seen to be followed by another. */
  #takeRun(bytes: Buffer, maxFrames: number): Buffer {
    const input = this.#input;
    const start = this.frames;
    if (input.access && input.offset >= this.#landmarks.at(-1)!.offset + LANDMARK_BYTES)
      this.#landmarks.push({ offset: input.offset, frame: start });

    let at = 0;
    for (
      let head = frameHead(bytes, 0);
      head?.identity === this.#identity && this.frames < maxFrames;
    ) {
      const next = frameHead(bytes, at + head.byteLength);
      if (at > 0 && (!next || this.#startsFile(bytes, at))) break;
      at += head.byteLength;
      this.frames += head.frames;
      head = next;
    }
    return input.take(at);
  }
}
