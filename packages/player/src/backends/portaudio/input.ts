import { framesIn } from '@wavepipe/core';
import {
  CARD_MONO_CHANNELS,
  type InputSpec,
  type InputDevice,
  type DeviceReading,
} from '../backend.js';
import { paALSA, paCoreAudio } from './binding.js';
import { coreAudioRing } from './output.js';
import type { PortAudioStream } from './stream.js';

/**
 * An ALSA input that delivers nothing for this long is restarted. That recovers one that stopped
 * after an overrun, and gets an error from one that was unplugged.
 */
const RESTART_MS = 150;

/**
 * Waking up is the main cost, so reads are infrequent. That does not hurt the timestamps, which
 * come from the card's count of available frames.
 */
const READ_EVERY_MS = 20;

/**
 * A PortAudio input on the blocking API. It reads only the available frames, so it never blocks.
 */
export class PortAudioInput implements InputDevice {
  readonly spec: InputSpec;

  readonly #stream: PortAudioStream;
  /** The input latency: how old a frame already is when PortAudio makes it available. */
  readonly #lagFrames: number;
  #state: 'starting' | 'running' | 'restarted' = 'starting';
  #readAtMs = NaN;

  private constructor(stream: PortAudioStream, hostFrames: number) {
    const { name, lastingName, format } = stream;
    this.spec = {
      name,
      lastingName,
      format,
      periodFrames: framesIn(READ_EVERY_MS, format.rate),
      monoChannels: CARD_MONO_CHANNELS,
    };
    this.#stream = stream;
    // On CoreAudio the stated latency is the ring buffer, plus one burst, plus the device's own.
    // Other host APIs state only their buffer.
    const ownFrames = stream.latencyFrames('inputLatency') - coreAudioRing(hostFrames) - hostFrames;
    this.#lagFrames = stream.hostType === paCoreAudio ? Math.max(ownFrames, 0) : 0;
  }

  static async start(stream: PortAudioStream, hostFrames: number): Promise<PortAudioInput> {
    await stream.callSlow('Pa_StartStream');
    return new PortAudioInput(stream, hostFrames);
  }

  read(bytes: Uint8Array, frames: number, reading: DeviceReading): void {
    const available = this.#stream.call('Pa_GetStreamReadAvailable');
    if (available <= 0) return this.#checkForStall(reading);
    reading.frames = Math.min(available, frames);
    reading.ageMs = ((available + this.#lagFrames) * 1000) / this.spec.format.rate;
    const hasOverrun = this.#stream.transfer('Pa_ReadStream', bytes, reading.frames);
    reading.hasXrun = hasOverrun || this.#state === 'restarted';
    this.#state = 'running';
    this.#readAtMs = reading.nowMs;
  }

  isOutdated(): boolean {
    return this.#stream.isRecalled;
  }

  close(): Promise<void> {
    return this.#stream.close();
  }

  /** Called when no frames are available. Restarts an ALSA input that has stopped. */
  #checkForStall(reading: DeviceReading): void {
    const stream = this.#stream;
    const quietMs = reading.nowMs - this.#readAtMs;
    if (quietMs > RESTART_MS && stream.hostType === paALSA && this.#state === 'running') {
      stream.call('Pa_AbortStream');
      stream.call('Pa_StartStream');
      this.#state = 'restarted';
      this.#readAtMs = reading.nowMs;
    }
  }
}
