import { framesIn } from '@wavepipe/core';
import { bytesPerFrame, type Format } from '@wavepipe/pcm';
import { type OutputDevice, type OutputSpec, type Reading, TAIL_MS } from '../backend.js';
import { TIME_BYTES } from './binding.js';
import { check } from './errors.js';
import { HeaderRing, MIXER_PERIOD_MS, type WaveHandle } from './header-ring.js';
import { WidePosition } from './position.js';

/** What the driver counts as played has yet to pass the system's mixer, and the card's buffer. */
const LAG_MS = 2 * MIXER_PERIOD_MS;

/** waveOut, a header to a period. */
export class WinmmOutput implements OutputDevice {
  readonly spec: OutputSpec;

  readonly #wave: WaveHandle;
  readonly #ring: HeaderRing;
  readonly #frameBytes: number;
  readonly #position: WidePosition;
  readonly #time = new Uint32Array(3);
  /** For each header of the ring, how many frames had been written before it. */
  readonly #starts: Float64Array;
  #writtenFrames = 0;
  #state: 'stopped' | 'filling' | 'running' = 'stopped';

  constructor(wave: WaveHandle, name: string, format: Format, latencyMs: number) {
    const { rate } = format;
    const periodFrames = framesIn(MIXER_PERIOD_MS, rate);
    const bufferFrames = Math.max(framesIn(latencyMs - LAG_MS, rate), 4 * periodFrames);
    this.spec = {
      name,
      format,
      periodFrames,
      bufferFrames,
      reserveFrames: bufferFrames >> 1,
      tailFrames: framesIn(TAIL_MS, rate),
      // The mixer's periods and the headers need not line up.
      stepFrames: 2 * periodFrames,
      lagFrames: framesIn(LAG_MS, rate),
      startFrames: periodFrames,
      startsAtOnce: false,
      aborts: 'rough',
      precision: `the driver's count, carried on by the clock, with ${LAG_MS} ms allowed for the system's mixer`,
    };
    this.#wave = wave;
    this.#frameBytes = bytesPerFrame(format);
    this.#position = new WidePosition(format);
    // Twice what whole periods need, as writes can be shorter.
    const count = Math.ceil((2 * bufferFrames) / periodFrames);
    this.#ring = new HeaderRing(wave, count, periodFrames * this.#frameBytes);
    this.#starts = new Float64Array(count);
  }

  get isRunning(): boolean {
    return this.#state !== 'stopped';
  }

  poll(reading: Reading): void {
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
    reading.hasBroken = ring.lent === 0;
    if (reading.hasBroken) return;
    // A position may count what the driver has taken and not played. The headers bound it.
    const played = Math.min(this.#position.frames, this.#starts[ring.oldest]!);
    reading.frames += (this.#writtenFrames - played) | 0;
  }

  write(bytes: Uint8Array, frames: number): void {
    const { api, handle } = this.#wave;
    const ring = this.#ring;
    if (this.#state === 'stopped') {
      // The first write would start the driver with one header in hand, and it would run dry.
      check(api, 'waveOutPause', api.waveOutPause(handle));
      this.#state = 'filling';
    }
    ring.awaitHeaders(ring.headers.length - 1);
    ring.headers[ring.next]!.fill(bytes, frames * this.#frameBytes);
    this.#starts[ring.next] = this.#writtenFrames;
    ring.lend();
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

  close(): void {
    this.#state = 'stopped';
    this.#ring.close();
  }
}
