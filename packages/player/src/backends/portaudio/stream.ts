import { quote, WavepipeError } from '@wavepipe/core';
import type { Format } from '@wavepipe/pcm';
import type { Pointer } from '../koffi.js';
import type { StderrMute } from '../stderr-mute.js';
import { paInputOverflowed, paOutputUnderflowed, type PortAudio } from './binding.js';
import { check } from './errors.js';
import type { Session } from './session.js';

type Call =
  'Pa_StartStream' | 'Pa_AbortStream' | 'Pa_GetStreamWriteAvailable' | 'Pa_GetStreamReadAvailable';

export interface OpenedStream {
  readonly pointer: Pointer;
  readonly name: string;
  readonly lastingName: string;
  readonly format: Format;
  readonly hostType: number;
}

/**
 * An open PortAudio stream. Its calls print nothing, and throw for every error but an underflow or
 * overflow.
 */
export class PortAudioStream {
  readonly name: string;
  readonly format: Format;
  readonly hostType: number;
  readonly lastingName: string;
  /** Set when the session is about to close the stream, in order to scan for devices. */
  isRecalled = false;

  readonly #session: Session;
  readonly #api: PortAudio;
  readonly #mute: StderrMute;
  readonly #opened: OpenedStream;

  constructor(session: Session, opened: OpenedStream) {
    this.name = opened.name;
    this.format = opened.format;
    this.hostType = opened.hostType;
    this.lastingName = opened.lastingName;
    this.#session = session;
    this.#api = session.libraries.api;
    this.#mute = session.libraries.mute;
    this.#opened = opened;
    session.streams.add(this);
  }

  latencyFrames(field: 'inputLatency' | 'outputLatency'): number {
    const seconds = this.#api.Pa_GetStreamInfo(this.#opened.pointer)?.[field] ?? 0;
    return Math.round(seconds * this.format.rate);
  }

  /** Starts or aborts a stream that is being opened. A card can take long to wake up. */
  async callSlow(name: 'Pa_StartStream' | 'Pa_AbortStream'): Promise<void> {
    check(this.#api, name, await this.#session.callSlow(this.#api[name], this.#opened.pointer));
  }

  call(name: Call): number {
    this.#begin();
    return this.#checked(name, this.#api[name](this.#opened.pointer));
  }

  /** Writes or reads `frames`. Returns true if an underflow or overflow came before them. */
  transfer(name: 'Pa_WriteStream' | 'Pa_ReadStream', bytes: Uint8Array, frames: number): boolean {
    this.#begin();
    return this.#checked(name, this.#api[name](this.#opened.pointer, bytes, frames)) < 0;
  }

  close(): Promise<void> {
    return this.#session.inTurn(() => this.closeInTurn());
  }

  /** Closes the stream, for a caller that already has the session's turn. */
  async closeInTurn(): Promise<void> {
    const session = this.#session;
    if (!session.streams.delete(this)) return;
    const api = this.#api;
    check(api, 'Pa_CloseStream', await session.callSlow(api.Pa_CloseStream, this.#opened.pointer));
  }

  #begin(): void {
    if (!this.#session.streams.has(this))
      throw new WavepipeError('DEVICE_LOST', `${quote(this.name)} was closed to look for devices.`);
    this.#mute.begin();
  }

  #checked(name: string, result: number): number {
    this.#mute.end();
    if (result === paOutputUnderflowed || result === paInputOverflowed) return result;
    return check(this.#api, name, result);
  }
}
