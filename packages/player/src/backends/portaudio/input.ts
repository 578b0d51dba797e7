import { framesIn, quote, WavepipeError } from '@wavepipe/core';
import { type DeviceSpec, INPUT_SILENT_MS, type InputDevice, type Reading } from '../backend.js';
import { paALSA, paCoreAudio } from './binding.js';
import { coreAudioRing } from './output.js';
import type { PortAudioStream } from './stream.js';

/**
 * An ALSA input that has overrun may wait to be started again, and one that is unplugged only gives
 * nothing. A restart after this long mends the one and shows up the other.
 */
const RESTART_MS = 150;

/** A card's frames are dated by its count, not their arrival. So it can be read seldom: waking is what costs. */
const READ_EVERY_MS = 20;

/** A blocking PortAudio input, from which only what has arrived is read. */
export class PortAudioInput implements InputDevice {
  readonly spec: DeviceSpec;

  readonly #stream: PortAudioStream;
  /** How old a frame is as the host hands it over. */
  readonly #lagFrames: number;
  #state: 'starting' | 'running' | 'restarted' = 'starting';
  #readAtMs = NaN;

  constructor(stream: PortAudioStream, hostFrames: number) {
    const { name, format } = stream;
    this.spec = { name, format, periodFrames: framesIn(READ_EVERY_MS, format.rate) };
    this.#stream = stream;
    // CoreAudio's latency is its ring, a burst and the device's own. Others tell only of their buffer.
    const ownFrames = stream.latencyFrames('inputLatency') - coreAudioRing(hostFrames) - hostFrames;
    this.#lagFrames = stream.hostType === paCoreAudio ? Math.max(ownFrames, 0) : 0;
    stream.call('Pa_StartStream');
  }

  read(bytes: Uint8Array, frames: number, reading: Reading): void {
    const available = this.#stream.call('Pa_GetStreamReadAvailable');
    if (available <= 0) return this.#watch(reading);
    reading.frames = Math.min(available, frames);
    reading.ageMs = ((available + this.#lagFrames) * 1000) / this.spec.format.rate;
    const hasOverrun = this.#stream.transfer('Pa_ReadStream', bytes, reading.frames);
    reading.hasBroken = hasOverrun || this.#state === 'restarted';
    this.#state = 'running';
    this.#readAtMs = reading.nowMs;
  }

  close(): void {
    this.#stream.close();
  }

  #watch(reading: Reading): void {
    const stream = this.#stream;
    this.#readAtMs ||= reading.nowMs;
    const quietMs = reading.nowMs - this.#readAtMs;
    if (quietMs > RESTART_MS && stream.hostType === paALSA && this.#state === 'running') {
      stream.call('Pa_AbortStream');
      stream.call('Pa_StartStream');
      this.#state = 'restarted';
      this.#readAtMs = reading.nowMs;
    } else if (quietMs > INPUT_SILENT_MS) {
      throw new WavepipeError('DEVICE_LOST', `The input ${quote(stream.name)} gives no audio.`);
    }
  }
}
