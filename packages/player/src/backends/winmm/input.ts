import { framesIn } from '@wavepipe/core';
import { bytesPerFrame, type Format } from '@wavepipe/pcm';
import {
  CARD_MONO_CHANNELS,
  type InputSpec,
  type InputDevice,
  type DeviceReading,
} from '../backend.js';
import { callSlow } from '../slow-calls.js';
import { check } from './errors.js';
import { type HeaderRing, MIXER_PERIOD_MS } from './header-ring.js';

/** This many headers of 10 ms let the audio thread stall for half a second without an overrun. */
const HEADERS = 50;

/** An input on waveIn. Each header goes back to the driver as soon as it has been read. */
export class WinmmInput implements InputDevice {
  readonly spec: InputSpec;

  readonly #ring: HeaderRing;
  readonly #frameBytes: number;
  /** How much of the oldest header has been read. */
  #usedBytes = 0;
  /** After an overrun, how many headers are left to read before the lost audio. Otherwise -1. */
  #headersToLoss = -1;

  private constructor(ring: HeaderRing, name: string, format: Format) {
    const periodFrames = framesIn(MIXER_PERIOD_MS, format.rate);
    this.spec = { name, lastingName: name, format, periodFrames, monoChannels: CARD_MONO_CHANNELS };
    this.#frameBytes = bytesPerFrame(format);
    this.#ring = ring;
    ring.prepare(HEADERS, periodFrames * this.#frameBytes);
    while (ring.submitted < HEADERS) ring.submit();
  }

  static async start(ring: HeaderRing, name: string, format: Format): Promise<WinmmInput> {
    const { api, handle } = ring.wave;
    const input = new WinmmInput(ring, name, format);
    check(api, 'waveInStart', await callSlow(api.waveInStart, handle), 'NO_DEVICE');
    return input;
  }

  read(bytes: Uint8Array, frames: number, reading: DeviceReading): void {
    const ring = this.#ring;
    let done = 0;
    let waitingBytes = -this.#usedBytes;
    for (; ring.isDone(done); done++)
      waitingBytes += ring.headers[(ring.oldest + done) % HEADERS]!.recorded();
    if (done > 0 && this.#headersToLoss === 0) {
      reading.hasXrun = true;
      this.#headersToLoss = -1;
    }
    if (done === HEADERS && this.#headersToLoss < 0) this.#headersToLoss = HEADERS;

    const wanted = frames * this.#frameBytes;
    let at = 0;
    // Stop at an overrun, so that the frames of one reading are continuous.
    for (; done > 0 && at < wanted && this.#headersToLoss !== 0; done--) {
      const header = ring.headers[ring.oldest]!;
      const length = Math.min(header.recorded() - this.#usedBytes, wanted - at);
      header.copyTo(bytes.subarray(at), this.#usedBytes, length);
      at += length;
      if ((this.#usedBytes += length) < header.recorded()) break;
      this.#usedBytes = 0;
      if (this.#headersToLoss > 0) this.#headersToLoss--;
      ring.reclaimOldest();
      ring.submit();
    }
    reading.frames = at / this.#frameBytes;
    reading.ageMs = (waitingBytes * 1000) / this.#frameBytes / this.spec.format.rate;
  }

  close(): Promise<void> {
    return this.#ring.close();
  }
}
