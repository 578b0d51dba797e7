import { bytesPerFrame, Converter, type Format } from '@wavepipe/pcm';
import { type OutputDevice, type OutputSpec, type DeviceReading } from './backend.js';

/**
 * Wraps a device so that it accepts the mix's format. Sound can then move to a device with another
 * format and continue from the frame last heard. Unlike the other devices, this one allocates.
 */
export class ConvertingDevice implements OutputDevice {
  spec: OutputSpec;

  readonly #inner: OutputDevice;
  readonly #converter: Converter;
  readonly #ratio: number;
  #innerSpec: OutputSpec;
  #written = 0;
  #passedOn = 0;

  constructor(inner: OutputDevice, rate: number, channels: number, periodFrames: number) {
    const format = { rate, channels, encoding: 'f32le' } as const;
    this.#inner = inner;
    this.#innerSpec = inner.spec;
    this.#ratio = rate / inner.spec.format.rate;
    this.#converter = new Converter(format, inner.spec.format);
    this.spec = this.#scaled(format, periodFrames);
  }

  poll(reading: DeviceReading): void {
    this.#inner.poll(reading);
    if (this.#inner.spec !== this.#innerSpec) {
      this.#innerSpec = this.#inner.spec;
      this.spec = this.#scaled(this.spec.format, this.spec.periodFrames);
    }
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

  isOutdated(): boolean {
    return this.#inner.isOutdated?.() === true;
  }

  #scaled(format: Format, periodFrames: number): OutputSpec {
    const spec = this.#innerSpec;
    const scale = (frames: number) => Math.ceil(frames * this.#ratio);
    // The converter holds some frames back, so one extra period is allowed for them.
    const padded = (frames: number) => scale(frames + spec.periodFrames);
    return {
      name: spec.name,
      precision: spec.precision,
      survivesStalls: spec.survivesStalls,
      format,
      periodFrames,
      bufferFrames: Math.floor(spec.bufferFrames * this.#ratio),
      capacityFrames: spec.capacityFrames && Math.floor(spec.capacityFrames * this.#ratio),
      reserveFrames: padded(spec.reserveFrames),
      tailFrames: padded(spec.tailFrames),
      stepFrames: scale(spec.stepFrames),
      lagFrames: scale(spec.lagFrames),
      startFrames: padded(spec.startFrames),
      startsAtOnce: false,
      aborts: spec.aborts === 'never' ? 'never' : 'rough',
    };
  }
}
