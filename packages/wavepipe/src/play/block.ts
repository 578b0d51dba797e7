import { framesIn } from '@wavepipe/core';
import { bytesPerFrame, type Format } from '@wavepipe/pcm';

/** A place in what is being played. */
export interface Cue {
  /** The pass through a loop, and the source in the list. Both count from 0. */
  readonly pass: number;
  readonly track: number;
  readonly ms: number;
  /** The source's rate there, once that is known. */
  readonly rate?: number;
}

/** Decoded audio, with its place in the source. A block with no bytes only announces its format. */
export interface Block {
  readonly cue: Cue;
  readonly format: Format;
  readonly bytes: Uint8Array;
  /** Set if the block holds several passes of a short loop. It is the length of one pass. */
  readonly loopFrames?: number;
}

export function framesOf({ bytes, format }: Block): number {
  return bytes.length / bytesPerFrame(format);
}

export function firstFrames(block: Block, frames: number): Block {
  return { ...block, bytes: block.bytes.subarray(0, frames * bytesPerFrame(block.format)) };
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
