import { framesIn } from '@wavepipe/core';
import { bytesPerFrame, Converter, type Format } from '@wavepipe/pcm';

/** A place in what is being played. */
export interface Cue {
  /** Which time round a loop, and which of the sources. Both count from 0. */
  readonly pass: number;
  readonly item: number;
  readonly ms: number;
  /** The source's rate there, once that is known. */
  readonly rate?: number;
}

/** Decoded audio that knows where it is from. One with no bytes only announces its format. */
export interface Block {
  readonly cue: Cue;
  readonly format: Format;
  readonly bytes: Uint8Array;
  /** Set if it goes round a short loop several times: the length of one pass. */
  readonly loopFrames?: number;
}

export function framesOf({ bytes, format }: Block): number {
  return bytes.length / bytesPerFrame(format);
}

/** What is left of a block after its first `frames`. */
export function after(block: Block, frames: number): Block {
  const { cue, format, loopFrames } = block;
  const passed = Math.min(Math.max(frames, 0), framesOf(block));
  const bytes = block.bytes.subarray(passed * bytesPerFrame(format));
  if (!loopFrames)
    return { cue: { ...cue, ms: cue.ms + (passed * 1000) / format.rate }, format, bytes };

  const frame = framesIn(cue.ms, format.rate) + passed;
  // The block's end is the end of its last pass, and not the start of another.
  const passes = Math.floor((frame - Number(bytes.length === 0)) / loopFrames);
  const ms = ((frame - passes * loopFrames) * 1000) / format.rate;
  return { ...block, cue: { ...cue, pass: cue.pass + passes, ms }, bytes };
}

/** Ramps up the audio after a seek. The player leaves what follows a flush untouched. */
export class FadeIn {
  readonly #ms: number;
  #doneMs = 0;

  constructor(ms: number) {
    this.#ms = ms;
  }

  apply(block: Block): Block {
    const { format } = block;
    const [done, total] = [framesIn(this.#doneMs, format.rate), framesIn(this.#ms, format.rate)];
    const frames = Math.min(total - done, framesOf(block));
    if (frames <= 0) return block;
    this.#doneMs += (frames * 1000) / format.rate;

    const floats: Format = { ...format, encoding: 'f32le' };
    const start = block.bytes.subarray(0, frames * bytesPerFrame(format));
    const { buffer } = new Converter(format, floats).write(start);
    const ramped = new Float32Array(buffer, 0, frames * format.channels).map(
      (sample, i) => (sample * (done + Math.floor(i / format.channels) + 1)) / total,
    );
    const bytes = Buffer.from(block.bytes);
    bytes.set(new Converter(floats, format).write(ramped));
    return { ...block, bytes };
  }
}
