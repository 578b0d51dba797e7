import { framesIn, quote, WavepipeError } from '@wavepipe/core';
import { bytesPerFrame, type Format } from '@wavepipe/pcm';
import { type DeviceSpec, INPUT_SILENT_MS, type InputDevice, type Reading } from '../backend.js';
import { check } from './errors.js';
import { HeaderRing, MIXER_PERIOD_MS, type WaveHandle } from './header-ring.js';

/** With this many, the audio thread may be away for half a second. */
const HEADERS = 50;

/** waveIn. Each header goes back to the driver as soon as it has been read. */
export class WinmmInput implements InputDevice {
  readonly spec: DeviceSpec;

  readonly #ring: HeaderRing;
  readonly #frameBytes: number;
  /** How much of the oldest header has been read. */
  #usedBytes = 0;
  /** How many headers lie before a place where the driver had none to fill; -1 if there is none. */
  #headersToLoss = -1;
  #readAtMs = 0;

  constructor(wave: WaveHandle, name: string, format: Format) {
    const periodFrames = framesIn(MIXER_PERIOD_MS, format.rate);
    this.spec = { name, format, periodFrames };
    this.#frameBytes = bytesPerFrame(format);
    this.#ring = new HeaderRing(wave, HEADERS, periodFrames * this.#frameBytes);
    try {
      while (this.#ring.lent < HEADERS) this.#ring.lend();
      check(wave.api, 'waveInStart', wave.api.waveInStart(wave.handle), 'NO_DEVICE');
    } catch (error) {
      this.close();
      throw error;
    }
  }

  read(bytes: Uint8Array, frames: number, reading: Reading): void {
    const ring = this.#ring;
    let done = 0;
    let waitingBytes = -this.#usedBytes;
    for (; ring.isDone(done); done++)
      waitingBytes += ring.headers[(ring.oldest + done) % HEADERS]!.recorded();
    if (done > 0 && this.#headersToLoss === 0) {
      reading.hasBroken = true;
      this.#headersToLoss = -1;
    }
    if (done === HEADERS && this.#headersToLoss < 0) this.#headersToLoss = HEADERS;

    const wanted = frames * this.#frameBytes;
    let at = 0;
    // One reading never spans a loss.
    for (; done > 0 && at < wanted && this.#headersToLoss !== 0; done--) {
      const header = ring.headers[ring.oldest]!;
      const length = Math.min(header.recorded() - this.#usedBytes, wanted - at);
      header.copyTo(bytes.subarray(at), this.#usedBytes, length);
      at += length;
      if ((this.#usedBytes += length) < header.recorded()) break;
      this.#usedBytes = 0;
      if (this.#headersToLoss > 0) this.#headersToLoss--;
      ring.takeOldest();
      ring.lend();
    }
    reading.frames = at / this.#frameBytes;
    reading.ageMs = (waitingBytes * 1000) / this.#frameBytes / this.spec.format.rate;

    if (at > 0 || this.#readAtMs === 0) this.#readAtMs = reading.nowMs;
    if (reading.nowMs - this.#readAtMs > INPUT_SILENT_MS)
      throw new WavepipeError('DEVICE_LOST', `The input ${quote(this.spec.name)} gives no audio.`);
  }

  close(): void {
    this.#ring.close();
  }
}
