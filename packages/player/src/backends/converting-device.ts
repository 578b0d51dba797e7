import { bytesPerFrame, Converter } from '@wavepipe/pcm';
import { type OutputDevice, type OutputSpec, type Reading } from './backend.js';

/**
 * Makes a device look as if it took another format. When sound moves to a device that cannot take
 * the mix as it is, this lets it go on from the frame last heard. Unlike the rest, it allocates.
 */
export class ConvertingDevice implements OutputDevice {
  readonly spec: OutputSpec;

  readonly #inner: OutputDevice;
  readonly #converter: Converter;
  readonly #ratio: number;
  #written = 0;
  #passedOn = 0;

  constructor(inner: OutputDevice, rate: number, channels: number, periodFrames: number) {
    const { spec } = inner;
    const ratio = (this.#ratio = rate / spec.format.rate);
    this.spec = {
      name: spec.name,
      format: { rate, channels, encoding: 'f32le' },
      periodFrames,
      bufferFrames: Math.floor(spec.bufferFrames * ratio),
      reserveFrames: Math.ceil((spec.reserveFrames + spec.periodFrames) * ratio),
      tailFrames: Math.ceil((spec.tailFrames + spec.periodFrames) * ratio),
      isExact: false,
    };
    this.#inner = inner;
    this.#converter = new Converter(this.spec.format, spec.format);
  }

  poll(reading: Reading): void {
    this.#inner.poll(reading);
    if (!reading.hasBroken)
      reading.frames = this.#written - Math.floor((this.#passedOn - reading.frames) * this.#ratio);
  }

  write(bytes: Uint8Array, frames: number): void {
    const converted = this.#converter.write(
      bytes.subarray(0, frames * bytesPerFrame(this.spec.format)),
    );
    const frameBytes = bytesPerFrame(this.#inner.spec.format);
    const periodBytes = this.#inner.spec.periodFrames * frameBytes;
    for (let at = 0; at < converted.length; at += periodBytes) {
      const period = converted.subarray(at, at + periodBytes);
      this.#inner.write(period, period.length / frameBytes);
    }
    this.#written += frames;
    this.#passedOn += converted.length / frameBytes;
  }

  abort(): void {
    this.#converter.end();
    this.#written = this.#passedOn = 0;
    this.#inner.abort();
  }

  close(): void | Promise<void> {
    return this.#inner.close();
  }
}
