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
import { ClockedDevice, type FrameWriter } from './clocked-device.js';
import { ClockedInput } from './clocked-input.js';
import { openWavReader } from './wav-reader.js';

/** POSIX promises that a write this small goes into a pipe whole or not at all. */
const ATOMIC_PIPE_BYTES = 512;

/** Readers such as Snapcast take whole blocks, so silence must fill up a sound's last block. */
const PIPE_TAIL_MS = 120;

/** The smallest encoding that holds the first stream's samples. */
function recordingEncoding(source: Encoding = 's16le'): Encoding {
  const width = bytesPerSample(source);
  return width <= 2 ? 's16le' : width === 3 ? 's24le' : 'f32le';
}

function formatFor(request: DeviceRequest, isWav: boolean): Format {
  const { rates, channels, fixedRate, fixedEncoding, sourceEncoding } = request;
  // Raw PCM has no header, so its format must not depend on what happens to be played.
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

/** Opens a pipe for writing although it has no reader, by briefly opening it for reading too. */
function holdPipe(path: string): number | undefined {
  let reader: number | undefined;
  try {
    reader = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    return openSync(path, constants.O_WRONLY | constants.O_NONBLOCK);
  } catch {
    // Without permission to read the pipe, the supervisor's retries have to find the reader.
    return undefined;
  } finally {
    if (reader !== undefined) closeSync(reader);
  }
}

/** Writes to a WAV file, a raw file or a pipe. */
class FileWriter implements FrameWriter {
  readonly name: string;
  readonly format: Format;
  readonly tailMs: number;
  readonly omitsPadding: boolean;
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
    this.omitsPadding = !this.isPipe;
    if (this.#isWav) this.#writeHeader(0);
  }

  write(bytes: Uint8Array, byteLength: number): number {
    if (this.isPipe) return this.#writeToPipe(bytes, byteLength);
    // Update the header before the audio. A kill in between then leaves a truncated file, which
    // every reader plays in full, rather than audio past the stated end.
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

  /** Writes as many whole frames as the pipe has room for, and returns the bytes written. */
  #writeToPipe(bytes: Uint8Array, byteLength: number): number {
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

/**
 * Plays to a file or a pipe, and records from a WAV file. An output's file stays open, in one
 * format, until the back end is disposed of.
 */
export class FileBackend implements Backend {
  readonly name = 'file';
  readonly defaultLatencyMs = 40;
  #writer: FileWriter | undefined;
  /**
   * Holds a pipe open while it has no reader. Snapcast attaches only to a pipe that has a writer.
   */
  #heldPipe: number | undefined;

  list(): DeviceInfo[] {
    return [];
  }

  open(request: DeviceRequest): OutputDevice {
    const path = request.name?.replace(/^file:/, '') ?? '';
    // A pipe is opened again to learn whether it has a reader. The old descriptor is closed
    // afterwards, so that a reader that is still there sees no end of file.
    if (!this.#writer || this.#writer.isPipe) {
      const writer = this.#openWriter(path, request);
      this.dispose();
      this.#writer = writer;
    }
    return new ClockedDevice(this.#writer, request.latencyMs);
  }

  openInput({ name = '' }: InputRequest): InputDevice {
    return new ClockedInput(openWavReader(name.replace(/^file:/, '')));
  }

  dispose(): void {
    if (this.#heldPipe !== undefined) closeSync(this.#heldPipe);
    this.#writer?.close();
    this.#writer = this.#heldPipe = undefined;
  }

  #openWriter(path: string, request: DeviceRequest): FileWriter {
    try {
      return new FileWriter(path, request);
    } catch (error) {
      if (codeOf(error) === 'DEVICE_BUSY') this.#heldPipe ??= holdPipe(path);
      throw error;
    }
  }
}
