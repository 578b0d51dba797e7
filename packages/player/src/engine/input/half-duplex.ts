import { bytesPerFrame, type Format, silenceByte, type Workspace } from '@wavepipe/pcm';
import type { FrameSink } from './capture-converter.js';
import type { HeardMix } from './heard-mix.js';

/** Muting starts this long before a sound, because an output's position can be late. */
const LEAD_MS = 30;
/** The recording is muted in steps of this length. */
const STEP_MS = 5;

/**
 * Implements `muteWhilePlaying`. It passes converted frames on to a sink, and silences those that
 * were captured while an output was audible or during the tail after that.
 */
export class HalfDuplex implements FrameSink {
  nextMs = 0;

  readonly #sink: FrameSink;
  readonly #workspace: Workspace;
  readonly #tailMs: number;
  readonly #rate: number;
  readonly #frameBytes: number;
  readonly #stepFrames: number;
  readonly #silence: number;
  #heard: HeardMix | undefined;
  /** The output has been searched for sound up to this frame of the heard mix. */
  #searchedFrame = 0;
  /** The time of the latest sound that the search has found. */
  #soundMs = -Infinity;

  constructor(tailMs: number, format: Format, workspace: Workspace, sink: FrameSink) {
    this.#sink = sink;
    this.#workspace = workspace;
    this.#tailMs = tailMs;
    this.#rate = format.rate;
    this.#frameBytes = bytesPerFrame(format);
    this.#stepFrames = Math.ceil((format.rate * STEP_MS) / 1000);
    this.#silence = silenceByte(format.encoding);
  }

  /** Starts to follow an output, whose last sound so far was heard at `soundMs`. */
  follow(heard: HeardMix, soundMs: number): void {
    this.#heard = heard;
    this.#searchedFrame = heard.head;
    this.#soundMs = soundMs;
  }

  put(frames: number): void {
    const { bytes, encodedScratch } = this.#workspace;
    const heard = this.#heard!;
    const framesPerMs = heard.format.rate / 1000;
    this.#sink.nextMs = this.nextMs;
    for (let at = 0; at < frames; at += this.#stepFrames) {
      const end = Math.min(at + this.#stepFrames, frames);
      const startMs = this.nextMs;
      this.nextMs += ((end - at) * 1000) / this.#rate;

      // Frames after `head` may still move or be flushed, so they are searched again next time.
      const ahead = Math.ceil((this.nextMs + LEAD_MS - heard.headMs) * framesPerMs) | 0;
      const searched = Math.max(this.#searchedFrame - heard.head, -heard.length) | 0;
      const soundEnd = heard.soundEnd(searched, ahead);
      if (soundEnd > searched) this.#soundMs = heard.headMs + soundEnd / framesPerMs;
      this.#searchedFrame = heard.head + Math.max(Math.min(ahead, 0), searched);

      if (startMs >= this.#soundMs + this.#tailMs) continue;
      const from = encodedScratch + at * this.#frameBytes;
      bytes.fill(this.#silence, from, from + (end - at) * this.#frameBytes);
    }
    this.#sink.put(frames);
  }
}
