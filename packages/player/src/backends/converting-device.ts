import { bytesPerFrame, Converter, type Format } from '@wavepipe/pcm';
import { type Device, RAN_DRY } from './backend.js';

/**
 * Makes a device look as if it took another format. When sound moves to a device that cannot take
 * the mix as it is, this lets it go on from the frame last heard. Unlike the rest, it allocates.
 */
export class ConvertingDevice implements Device {
  readonly name: string;
  readonly format: Format;
  readonly periodFrames: number;
  readonly bufferFrames: number;
  readonly reserveFrames: number;
  readonly tailFrames: number;
  readonly isExact = false;

  readonly #inner: Device;
  readonly #converter: Converter;
  readonly #ratio: number;
  #written = 0;
  #passedOn = 0;

  constructor(inner: Device, rate: number, channels: number, periodFrames: number) {
    this.name = inner.name;
    this.format = { rate, channels, encoding: 'f32le' };
    this.#inner = inner;
    this.#converter = new Converter(this.format, inner.format);
    this.#ratio = rate / inner.format.rate;
    this.periodFrames = periodFrames;
    this.bufferFrames = Math.floor(inner.bufferFrames * this.#ratio);
    this.reserveFrames = Math.ceil((inner.reserveFrames + inner.periodFrames) * this.#ratio);
    this.tailFrames = Math.ceil((inner.tailFrames + inner.periodFrames) * this.#ratio);
  }

  unheard(): number {
    const unheard = this.#inner.unheard();
    if (unheard === RAN_DRY) return RAN_DRY;
    return this.#written - Math.floor((this.#passedOn - unheard) * this.#ratio);
  }

  write(bytes: Uint8Array, frames: number): void {
    const converted = this.#converter.write(bytes.subarray(0, frames * bytesPerFrame(this.format)));
    const frameBytes = bytesPerFrame(this.#inner.format);
    const periodBytes = this.#inner.periodFrames * frameBytes;
    for (let at = 0; at < converted.length; at += periodBytes) {
      const period = converted.subarray(at, at + periodBytes);
      this.#inner.write(period, period.length / frameBytes);
    }
    this.#written += frames;
    this.#passedOn += converted.length / frameBytes;
  }

  stop(): void {
    this.#converter.end();
    this.#written = this.#passedOn = 0;
    this.#inner.stop();
  }

  close(): void | Promise<void> {
    return this.#inner.close();
  }
}
