import { framesIn } from '@wavepipe/core';
import { bytesPerFrame, Converter, type Format } from '@wavepipe/pcm';
import { type Block, framesOf } from './block.js';

/** Fades in the audio after a seek. The player itself plays what follows a flush unchanged. */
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
