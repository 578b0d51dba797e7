import { framesIn } from '@wavepipe/core';
import { bytesPerFrame, type Format } from '@wavepipe/pcm';
import { type OutputDevice, type OutputSpec, type DeviceReading, TAIL_MS } from '../backend.js';
import { TIME_BYTES } from './binding.js';
import { check } from './errors.js';
import { type HeaderRing, MIXER_PERIOD_MS, type WaveDevice } from './header-ring.js';
import { WidePosition } from './position.js';

/** Audio that the driver counts as played has yet to pass Windows' mixer and the card's buffer. */
const LAG_MS = 2 * MIXER_PERIOD_MS;

/** An output on waveOut, with one period in each header. */
export class WinmmOutput implements OutputDevice {
  readonly spec: OutputSpec;

  readonly #wave: WaveDevice;
  readonly #ring: HeaderRing;
  readonly #frameBytes: number;
  readonly #position: WidePosition;
  readonly #time = new Uint32Array(3);
  /** For each header of the ring, how many frames had been written before it. */
  readonly #starts: Float64Array;
  #writtenFrames = 0;
  #state: 'stopped' | 'filling' | 'running' = 'stopped';

  constructor(ring: HeaderRing, name: string, format: Format, latencyMs: number) {
    const { rate } = format;
    const periodFrames = framesIn(MIXER_PERIOD_MS, rate);
    const bufferFrames = Math.max(framesIn(latencyMs - LAG_MS, rate), 4 * periodFrames);
    this.spec = {
      name,
      lastingName: name,
      format,
      periodFrames,
      bufferFrames,
      reserveFrames: bufferFrames >> 1,
      tailFrames: framesIn(TAIL_MS, rate),
      // The mixer's periods need not line up with the headers, so the count can be two periods
      // late.
      stepFrames: 2 * periodFrames,
      lagFrames: framesIn(LAG_MS, rate),
      startFrames: periodFrames,
      startsAtOnce: false,
      aborts: 'rough',
      precision: `the driver's count, interpolated between its steps, with ${LAG_MS} ms allowed for the system's mixer`,
    };
    this.#wave = ring.wave;
    this.#ring = ring;
    this.#frameBytes = bytesPerFrame(format);
    this.#position = new WidePosition(format);
    // Prepare twice the headers that whole periods would need, since writes can be shorter.
    const count = Math.ceil((2 * bufferFrames) / periodFrames);
    ring.prepare(count, periodFrames * this.#frameBytes);
    this.#starts = new Float64Array(count);
  }

  get isRunning(): boolean {
    return this.#state !== 'stopped';
  }

  poll(reading: DeviceReading): void {
    const { api, handle } = this.#wave;
    const ring = this.#ring;
    if (this.#state === 'stopped') return;
    if (this.#state === 'filling') {
      check(api, 'waveOutRestart', api.waveOutRestart(handle));
      this.#state = 'running';
    }
    this.#time[0] = TIME_BYTES;
    const result = api.waveOutGetPosition(handle, this.#time, this.#time.byteLength);
    check(api, 'waveOutGetPosition', result);
    this.#position.update(this.#time);
    ring.recycle();
    reading.frames = this.spec.lagFrames;
    reading.hasXrun = ring.submitted === 0;
    if (reading.hasXrun) return;
    // A driver's position may include audio that it has not played, so count only finished headers.
    const played = Math.min(this.#position.frames, this.#starts[ring.oldest]!);
    reading.frames += (this.#writtenFrames - played) | 0;
  }

  write(bytes: Uint8Array, frames: number): void {
    const { api, handle } = this.#wave;
    const ring = this.#ring;
    if (this.#state === 'stopped') {
      // Pause until the buffer is filled. Otherwise the driver would start with one header, and
      // underrun.
      check(api, 'waveOutPause', api.waveOutPause(handle));
      this.#state = 'filling';
    }
    ring.awaitHeaders(ring.headers.length - 1);
    ring.headers[ring.next]!.fill(bytes, frames * this.#frameBytes);
    this.#starts[ring.next] = this.#writtenFrames;
    ring.submit();
    this.#writtenFrames += frames;
  }

  abort(): void {
    if (this.#state === 'stopped') return;
    this.#state = 'stopped';
    // A reset zeroes the driver's position.
    this.#writtenFrames = this.#position.frames = 0;
    this.#ring.reset();
  }

  wait(ms: number): void {
    this.#ring.wait(ms);
  }

  async close(): Promise<void> {
    try {
      // Closing may wait in the thread pool, and the next device plays the queued frames.
      this.abort();
    } finally {
      await this.#ring.close();
    }
  }
}
