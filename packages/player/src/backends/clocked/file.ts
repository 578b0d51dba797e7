import { closeSync, constants, fstatSync, openSync, statSync, writeSync } from 'node:fs';
import {
  codeOf,
  type DeviceInfo,
  messageOf,
  printable,
  quote,
  WavepipeError,
} from '@wavepipe/core';
import {
  bytesPerFrame,
  bytesPerSample,
  type Encoding,
  type Format,
  wavEncoding,
  wavHeader,
} from '@wavepipe/pcm';
import type {
  Backend,
  OutputDevice,
  DeviceRequest,
  InputDevice,
  InputRequest,
} from '../backend.js';
import { ClockedDevice, type Outlet } from './clocked-device.js';
import { ClockedInput } from './clocked-input.js';
import { openWavInlet } from './wav-inlet.js';

/** POSIX promises that a write this small goes into a pipe whole or not at all. */
const ATOMIC_PIPE_BYTES = 512;

/** Snapcast and its like read whole blocks, so the last one has to be filled. */
const PIPE_TAIL_MS = 120;

/** The smallest encoding that holds the first stream's samples. */
function recordingEncoding(source: Encoding = 's16le'): Encoding {
  const width = bytesPerSample(source);
  return width <= 2 ? 's16le' : width === 3 ? 's24le' : 'f32le';
}

function formatFor(request: DeviceRequest, isWav: boolean): Format {
  const { rates, channels, fixedRate, fixedEncoding, sourceEncoding } = request;
  // Raw PCM does not say what it is, so it must not depend on what happens to be played.
  if (!isWav) return { rate: fixedRate ?? 48000, channels, encoding: fixedEncoding ?? 's16le' };
  const encoding = wavEncoding(fixedEncoding ?? recordingEncoding(sourceEncoding));
  return { rate: rates[0] ?? 48000, channels, encoding };
}

function openFile(path: string): number {
  try {
    const { O_WRONLY, O_CREAT, O_TRUNC, O_NONBLOCK = 0 } = constants;
    return openSync(path, O_WRONLY | O_CREAT | O_TRUNC | O_NONBLOCK);
  } catch (error) {
    if (codeOf(error) === 'ENXIO' && statSync(path).isFIFO()) {
      throw new WavepipeError('DEVICE_BUSY', `Nothing is reading the pipe ${quote(path)}.`);
    }
    throw new WavepipeError('NO_DEVICE', `Cannot record: ${printable(messageOf(error))}.`);
  }
}

/** Opens a pipe that has no reader for writing, by being its reader for a moment. */
function holdPipe(path: string): number | undefined {
  let reader: number | undefined;
  try {
    reader = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    return openSync(path, constants.O_WRONLY | constants.O_NONBLOCK);
  } catch {
    // A pipe that we may not read is left to the retries.
    return undefined;
  } finally {
    if (reader !== undefined) closeSync(reader);
  }
}

/** A WAV file, a raw file or a pipe. */
class FileOutlet implements Outlet {
  readonly name: string;
  readonly format: Format;
  readonly tailMs: number;
  readonly isPipe: boolean;

  readonly #fd: number;
  readonly #isWav: boolean;
  #headerBytes = 0;
  #dataBytes = 0;

  constructor(path: string, request: DeviceRequest) {
    this.name = `file:${path}`;
    this.#fd = openFile(path);
    this.isPipe = !fstatSync(this.#fd).isFile();
    this.#isWav = !this.isPipe && /\.wav$/i.test(path);
    this.format = formatFor(request, this.#isWav);
    this.tailMs = this.isPipe ? PIPE_TAIL_MS : 0;
    if (this.#isWav) this.#writeHeader(0);
  }

  take(bytes: Uint8Array, byteLength: number): number {
    if (this.isPipe) return this.#offer(bytes, byteLength);
    // The header goes first. A kill in between then leaves a file that is cut off, which every
    // reader plays whole, and not one with audio past its stated end.
    if (this.#isWav) this.#writeHeader(this.#dataBytes + byteLength);
    for (let at = 0; at < byteLength;) {
      at += writeSync(
        this.#fd,
        bytes,
        at,
        byteLength - at,
        this.#headerBytes + this.#dataBytes + at,
      );
    }
    this.#dataBytes += byteLength;
    return byteLength;
  }

  close(): void {
    try {
      if (this.#isWav && this.#dataBytes % 2 === 1) {
        writeSync(this.#fd, new Uint8Array(1), 0, 1, this.#headerBytes + this.#dataBytes);
      }
    } finally {
      closeSync(this.#fd);
    }
  }

  #writeHeader(dataBytes: number): void {
    const header = wavHeader(this.format, dataBytes);
    this.#headerBytes = writeSync(this.#fd, header, 0, header.length, 0);
  }

  /** Gives a pipe what it has room for, and never part of a frame. */
  #offer(bytes: Uint8Array, byteLength: number): number {
    const step = ATOMIC_PIPE_BYTES - (ATOMIC_PIPE_BYTES % bytesPerFrame(this.format));
    let at = 0;
    try {
      while (at < byteLength) at += writeSync(this.#fd, bytes, at, Math.min(step, byteLength - at));
    } catch (error) {
      if (codeOf(error) === 'EAGAIN' || at > 0) return at;
      throw new WavepipeError('DEVICE_LOST', `The reader of ${quote(this.name)} has gone.`, {
        cause: error,
      });
    }
    return at;
  }
}

/** Records, or feeds a pipe. The file stays open, in one format, for as long as the output does. */
export class FileBackend implements Backend {
  readonly name = 'file';
  readonly defaultLatencyMs = 40;
  #outlet: FileOutlet | undefined;
  /** Snapcast looks into a pipe now and then, and stays only if it finds a writer there. */
  #invitation: number | undefined;

  list(): DeviceInfo[] {
    return [];
  }

  open(request: DeviceRequest): OutputDevice {
    const path = request.name?.replace(/^file:/, '') ?? '';
    // A pipe is opened afresh, to learn whether it has a reader. The old end closes afterwards, so
    // that a reader which stayed sees no end of file.
    if (!this.#outlet || this.#outlet.isPipe) {
      const outlet = this.#openOutlet(path, request);
      this.dispose();
      this.#outlet = outlet;
    }
    return new ClockedDevice(this.#outlet, request.latencyMs);
  }

  openInput({ name = '' }: InputRequest): InputDevice {
    return new ClockedInput(openWavInlet(name.replace(/^file:/, '')));
  }

  dispose(): void {
    if (this.#invitation !== undefined) closeSync(this.#invitation);
    this.#outlet?.close();
    this.#outlet = this.#invitation = undefined;
  }

  #openOutlet(path: string, request: DeviceRequest): FileOutlet {
    try {
      return new FileOutlet(path, request);
    } catch (error) {
      if (codeOf(error) === 'DEVICE_BUSY') this.#invitation ??= holdPipe(path);
      throw error;
    }
  }
}
