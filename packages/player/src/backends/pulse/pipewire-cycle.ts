import { bytesPerFrame, type Format } from '@wavepipe/pcm';
import * as pa from './binding.js';
import type { PulseStream } from './stream.js';

/** Two timing updates this close together have at most one cycle between them, or two very short. */
const CLOSE_MS = 2.5;
/** The sink's latency holds one cycle, so a rise of more than this is taken for a longer cycle. */
const MIN_RISE_USEC = 2000;

/**
 * Tracks how many frames PipeWire takes from a playback stream in one cycle of its graph. It takes
 * nothing until a whole cycle is queued, and the cycle can change at any time.
 */
export class PipeWireCycle {
  frames = 0;

  readonly #stream: PulseStream;
  readonly #frameBytes: number;
  readonly #rate: number;
  readonly #attributes = new Int32Array(pa.BUFFER_ATTR.words);
  /** libpulse's own attributes, which stay at one address for the life of the stream. */
  readonly #attributesPointer;
  /** The longest cycle that the stream has had. */
  #longestFrames = 0;
  // What the last timing update said.
  #readIndex = 0;
  #underrunBytes = -1;
  #sinkUsec = 0;

  constructor(stream: PulseStream, format: Format) {
    this.#stream = stream;
    this.#frameBytes = bytesPerFrame(format);
    this.#rate = format.rate;
    this.#attributesPointer = stream.connection.api.pa_stream_get_buffer_attr(stream.pointer);
    this.readAnnouncement();
  }

  /**
   * Returns true if the cycle has grown. PipeWire announces only a cycle that is longer than every
   * earlier one, by raising `tlength` to that cycle plus twice `minreq`.
   */
  readAnnouncement(): boolean {
    const words = this.#attributes;
    if (this.#attributesPointer)
      this.#stream.connection.api.memcpy(words, this.#attributesPointer, words.byteLength);
    const bytes = words[pa.BUFFER_ATTR.tlength]! - 2 * words[pa.BUFFER_ATTR.minreq]!;
    const frames = (bytes / this.#frameBytes) | 0;
    if (frames <= this.#longestFrames) return false;
    this.frames = this.#longestFrames = frames;
    return true;
  }

  /**
   * Measures the cycle from new timing info, which was true at most `withinUsec` after the last.
   * Each cycle adds its length to the read index or, if too little is queued, to the underrun.
   */
  measure(withinUsec: number): void {
    const { words, at } = this.#stream.timing;
    const readIndex = words[at.read_index]!;
    const underrunBytes = words[at.playing] ? -1 : words[at.since_underrun]!;
    const missedBytes = this.#underrunBytes < 0 ? 0 : underrunBytes - this.#underrunBytes;
    const frames = (((readIndex - this.#readIndex) | 0 || missedBytes) / this.#frameBytes) | 0;
    const riseUsec = words[at.sink_usec]! - this.#sinkUsec;
    this.#sinkUsec = words[at.sink_usec]!;
    this.#readIndex = readIndex;
    this.#underrunBytes = underrunBytes;
    // Two cycles are at least half of their joint length apart.
    const isOneCycle = withinUsec < Math.max(CLOSE_MS * 1000, (frames * 1e6) / this.#rate / 2);
    if (frames > 0 && isOneCycle) this.frames = frames;
    else if (riseUsec > MIN_RISE_USEC) this.frames += Math.ceil((riseUsec * this.#rate) / 1e6);
    this.frames = Math.min(this.frames, this.#longestFrames);
  }
}
