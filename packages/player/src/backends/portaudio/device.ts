import { type ErrorCode, framesIn, WavepipeError } from '@wavepipe/core';
import type { Format } from '@wavepipe/pcm';
import { type OutputDevice, type OutputSpec, type Reading, TAIL_MS } from '../backend.js';
import type { Pointer } from '../koffi.js';
import { paOutputUnderflowed, type PortAudio } from './binding.js';
import type { StderrMute } from './stderr-mute.js';

/** Returns a PortAudio result, or throws with the function's name and PortAudio's text. */
export function check(
  api: PortAudio,
  name: string,
  result: number,
  code: ErrorCode = 'DEVICE_LOST',
): number {
  if (result >= 0) return result;
  throw new WavepipeError(code, `${name} failed: ${api.Pa_GetErrorText(result)} (${result}).`);
}

/** How long a ring that starts full of silence, as CoreAudio's does, is given to empty. */
const MAX_EMPTYING_MS = 500;

interface Opened {
  readonly name: string;
  readonly format: Format;
  readonly periodFrames: number;
  readonly bufferFrames: number;
  readonly isAlsa: boolean;
  readonly isExact: boolean;
  onClose(): void;
}

/** A blocking PortAudio stream. Its position is its empty size less its room. */
export class PortAudioDevice implements OutputDevice {
  readonly spec: OutputSpec;

  readonly #api: PortAudio;
  readonly #mute: StderrMute;
  readonly #stream: Pointer;
  readonly #onClose: () => void;
  readonly #capacity: number;
  /** Frames that have left PortAudio's ring, and are still in the host's own buffers. */
  readonly #lagFrames: number;
  #running = false;

  /** Call while muted. */
  constructor(api: PortAudio, mute: StderrMute, stream: Pointer, opened: Opened) {
    const { rate } = opened.format;
    this.#api = api;
    this.#mute = mute;
    this.#stream = stream;
    this.#onClose = opened.onClose;
    try {
      this.#capacity = this.#measureCapacity(opened.periodFrames);
    } catch (error) {
      this.close();
      throw error;
    }

    // The buffer that PortAudio gives is seldom the one that was asked for. On ALSA a write waits
    // for a hardware period of room, so one is left spare.
    const usable = opened.isAlsa
      ? Math.min(opened.bufferFrames, this.#capacity - (opened.periodFrames >> 1))
      : this.#capacity;
    const latencyFrames = Math.round((api.Pa_GetStreamInfo(stream)?.outputLatency ?? 0) * rate);
    this.#lagFrames = opened.isAlsa ? 0 : Math.max(latencyFrames - this.#capacity, 0);
    this.spec = {
      name: opened.name,
      format: opened.format,
      periodFrames: Math.min(opened.periodFrames, usable >> 1),
      bufferFrames: usable + this.#lagFrames,
      reserveFrames: Math.round(usable / (opened.isExact ? 4 : 2)) + this.#lagFrames,
      tailFrames: framesIn(TAIL_MS, rate),
      isExact: opened.isExact,
    };
  }

  poll(reading: Reading): void {
    if (!this.#running) return;
    this.#mute.begin();
    const room = this.#api.Pa_GetStreamWriteAvailable(this.#stream);
    this.#mute.end();
    const queued =
      room === paOutputUnderflowed
        ? 0
        : this.#capacity - check(this.#api, 'Pa_GetStreamWriteAvailable', room);
    if (queued > 0) reading.frames = queued + this.#lagFrames;
    else reading.hasBroken = true;
  }

  write(bytes: Uint8Array, frames: number): void {
    const api = this.#api;
    this.#mute.begin();
    const started = this.#running ? 0 : api.Pa_StartStream(this.#stream);
    const written = started < 0 ? 0 : api.Pa_WriteStream(this.#stream, bytes, frames);
    this.#mute.end();
    check(api, 'Pa_StartStream', started);
    this.#running = true;
    // An underflow is about the past: these frames were written.
    if (written !== paOutputUnderflowed) check(api, 'Pa_WriteStream', written);
  }

  /** Pa_StopStream would drop the tail too on ALSA and WASAPI, so the engine plays it out itself. */
  abort(): void {
    if (!this.#running) return;
    this.#running = false;
    this.#mute.begin();
    const result = this.#api.Pa_AbortStream(this.#stream);
    this.#mute.end();
    check(this.#api, 'Pa_AbortStream', result);
  }

  close(): void {
    this.#onClose();
    this.#mute.begin();
    const result = this.#api.Pa_CloseStream(this.#stream);
    this.#mute.end();
    check(this.#api, 'Pa_CloseStream', result);
  }

  #measureCapacity(periodFrames: number): number {
    const api = this.#api;
    const room = () =>
      check(api, 'Pa_GetStreamWriteAvailable', api.Pa_GetStreamWriteAvailable(this.#stream));
    check(api, 'Pa_StartStream', api.Pa_StartStream(this.#stream));

    let capacity = room();
    if (capacity < 2 * periodFrames) {
      const nap = new Int32Array(new SharedArrayBuffer(4));
      for (
        let ms = 0, before = -1;
        ms < MAX_EMPTYING_MS && (capacity === 0 || capacity > before);
        ms += 25
      ) {
        Atomics.wait(nap, 0, 0, 25);
        [before, capacity] = [capacity, room()];
      }
    }
    check(api, 'Pa_AbortStream', api.Pa_AbortStream(this.#stream));
    if (capacity >= 16) return capacity;
    throw new WavepipeError('DEVICE_BUSY', 'The audio device opened, but takes no audio.');
  }
}
