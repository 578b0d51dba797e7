import {
  type Address,
  bytesPerFrame,
  encodingIndex,
  FLOAT,
  type Format,
  SCRATCH_SAMPLES,
  Resampler,
  type Workspace,
} from '@wavepipe/pcm';
import type { CapturedBlock } from './captured-block.js';

/**
 * Receives converted frames. `put` reads them from the workspace's `encodedScratch`, and `nextMs`
 * is set beforehand to the time of the first.
 */
export interface FrameSink {
  nextMs: number;
  put(frames: number): void;
}

/**
 * The weights that give `channels` channels from one `chosen` input, or from a device with more than
 * two separate inputs. Returns undefined where a conversion by speakers is right.
 */
function inputWeights(
  { format, monoChannels }: CapturedBlock,
  channels: number,
  chosen: number | undefined,
): number[][] | undefined {
  const row = (weightOf: (input: number) => number) =>
    Array.from({ length: format.channels }, (_, input) => weightOf(input));
  if (chosen !== undefined)
    return Array.from({ length: channels }, () => row((input) => (input === chosen ? 1 : 0)));
  if (monoChannels === undefined || format.channels <= 2 || format.channels === channels)
    return undefined;
  if (channels === 1) return [row((input) => (input < monoChannels ? 1 / monoChannels : 0))];
  return Array.from({ length: channels }, (_, lane) => row((input) => (input === lane ? 1 : 0)));
}

/**
 * Converts captured audio to one sink's format. It allocates only when the captured format changes.
 */
export class CaptureConverter {
  /** Whether every sample converted since this was last set to true has been zero. */
  isSilent = true;

  readonly #workspace: Workspace;
  readonly #to: Format;
  readonly #encoding: number;
  readonly #sink: FrameSink;
  readonly #channel: number | undefined;
  #from: Format | undefined;
  #fromEncoding = 0;
  #frameBytes = 0;
  #blockFrames = 0;
  /**
   * Undefined if only the encoding changes, so that 32-bit and 64-bit samples keep all their bits.
   */
  #resampler: Resampler | undefined;

  /** With `channel`, only that channel of the captured audio is used. */
  constructor(workspace: Workspace, to: Format, sink: FrameSink, channel?: number) {
    this.#workspace = workspace;
    this.#to = to;
    this.#encoding = encodingIndex(to.encoding);
    this.#sink = sink;
    this.#channel = channel;
  }

  /** Converts the block's frames from `start` up to `end`, and gives them to the sink. */
  convert(capture: CapturedBlock, start: number, end: number): void {
    if (capture.format !== this.#from) this.#bind(capture);
    const resampler = this.#resampler;
    const heldFrames = resampler?.heldFrames ?? 0;
    this.#sink.nextMs = capture.atMs + ((start - heldFrames) * 1000) / capture.format.rate;
    for (let at = start; at < end;) {
      const frames = Math.min(
        end - at,
        resampler ? resampler.inputNeeded(this.#blockFrames) : this.#blockFrames,
      );
      const address = capture.address + at * this.#frameBytes;
      at += frames;
      if (!resampler) this.#encode(address, this.#fromEncoding, frames);
      else {
        resampler.push(this.#workspace.view, address, frames);
        this.#drain(resampler, false);
      }
    }
  }

  /**
   * Gives the sink what the resampler still holds, and resets it for audio that is not continuous.
   */
  end(): void {
    if (!this.#resampler) return;
    this.#drain(this.#resampler, true);
    this.#resampler.reset();
  }

  free(): void {
    this.#resampler?.free();
    this.#resampler = undefined;
  }

  #bind(capture: CapturedBlock): void {
    const from = capture.format;
    const { rate, channels } = this.#to;
    this.end();
    this.free();
    this.#from = from;
    this.#fromEncoding = encodingIndex(from.encoding);
    this.#frameBytes = bytesPerFrame(from);
    this.#blockFrames = Math.min((SCRATCH_SAMPLES / channels) | 0, Math.ceil(rate / 25));
    const weights = inputWeights(capture, channels, this.#channel);
    if (from.rate === rate && from.channels === channels && !weights) return;
    this.#resampler = new Resampler(this.#workspace, {
      from,
      rate,
      lanes: channels,
      weights,
      maxPullFrames: this.#blockFrames,
      maxPlaybackRate: 1,
    });
  }

  #drain(resampler: Resampler, toTheEnd: boolean): void {
    const { floatScratch } = this.#workspace;
    for (let left = resampler.available(toTheEnd); left > 0; left -= this.#blockFrames) {
      const frames = Math.min(left, this.#blockFrames);
      resampler.pull(floatScratch, frames);
      this.#encode(floatScratch, FLOAT, frames);
    }
  }

  #encode(from: Address, encoding: number, frames: number): void {
    const { kernels, encodedScratch } = this.#workspace;
    const samples = frames * this.#to.channels;
    kernels.transcode(encodedScratch, this.#encoding, from, encoding, samples);
    this.isSilent &&= this.#isAllZeros(from, encoding, samples);
    this.#sink.put(frames);
  }

  #isAllZeros(from: Address, encoding: number, samples: number): boolean {
    const { kernels, floats, floatScratch } = this.#workspace;
    if (from !== floatScratch) kernels.transcode(floatScratch, FLOAT, from, encoding, samples);
    for (let i = 0; i < samples; i++) if (floats[(floatScratch >> 2) + i] !== 0) return false;
    return true;
  }
}
