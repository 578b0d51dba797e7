import type { Format } from '@wavepipe/pcm';
import type { Pointer } from '../koffi.js';
import type { StderrMute } from '../stderr-mute.js';
import { paInputOverflowed, paOutputUnderflowed, type PortAudio } from './binding.js';
import { check } from './errors.js';

type Call =
  | 'Pa_StartStream'
  | 'Pa_AbortStream'
  | 'Pa_CloseStream'
  | 'Pa_GetStreamWriteAvailable'
  | 'Pa_GetStreamReadAvailable';

export interface OpenedStream {
  readonly pointer: Pointer;
  readonly name: string;
  readonly format: Format;
  readonly hostType: number;
  onClose(): void;
}

/** An open blocking stream. Its calls are muted, and throw for all but an underflow or overflow. */
export class PortAudioStream {
  readonly name: string;
  readonly format: Format;
  readonly hostType: number;

  readonly #api: PortAudio;
  readonly #mute: StderrMute;
  readonly #opened: OpenedStream;

  constructor(api: PortAudio, mute: StderrMute, opened: OpenedStream) {
    this.name = opened.name;
    this.format = opened.format;
    this.hostType = opened.hostType;
    this.#api = api;
    this.#mute = mute;
    this.#opened = opened;
  }

  latencyFrames(field: 'inputLatency' | 'outputLatency'): number {
    const seconds = this.#api.Pa_GetStreamInfo(this.#opened.pointer)?.[field] ?? 0;
    return Math.round(seconds * this.format.rate);
  }

  call(name: Call): number {
    this.#mute.begin();
    return this.#checked(name, this.#api[name](this.#opened.pointer));
  }

  /** Says whether the stream broke earlier. These frames were moved all the same. */
  transfer(name: 'Pa_WriteStream' | 'Pa_ReadStream', bytes: Uint8Array, frames: number): boolean {
    this.#mute.begin();
    return this.#checked(name, this.#api[name](this.#opened.pointer, bytes, frames)) < 0;
  }

  close(): void {
    this.#opened.onClose();
    this.call('Pa_CloseStream');
  }

  #checked(name: string, result: number): number {
    this.#mute.end();
    if (result === paOutputUnderflowed || result === paInputOverflowed) return result;
    return check(this.#api, name, result);
  }
}
