import { framesIn, WavepipeError } from '@wavepipe/core';
import { bytesPerFrame, type Format } from '@wavepipe/pcm';
import {
  type InputSpec,
  INPUT_PERIOD_MS,
  type InputDevice,
  type DeviceReading,
} from '../backend.js';
import * as pa from './binding.js';
import type { PulseConnection, PulseEndpoint } from './connection.js';
import { PulseStream, usualChannelMap } from './stream.js';

const TIMING_EVERY_MS = 100;

/**
 * A recording stream. The server buffers seconds of audio, so a late read loses nothing. The server
 * does not report its own overruns, which show only in the frames' timestamps.
 */
export class PulseInput implements InputDevice {
  readonly spec: InputSpec;

  readonly #stream: PulseStream;
  readonly #api: pa.Libpulse;
  readonly #frameBytes: number;
  readonly #isPipeWire: boolean;
  /** Where `pa_stream_peek` writes a fragment's address and size, each as up to two words. */
  readonly #data = new Int32Array(new ArrayBuffer(8));
  readonly #size = new Int32Array(new ArrayBuffer(8));
  readonly #address: pa.PointerWords = { low: 0, high: 0 };
  /** The last fragment from libpulse, of which `#usedBytes` have been read. */
  #fragment = new Uint8Array(0);
  #fragmentBytes = 0;
  #usedBytes = 0;
  /** When the next frame to be read was captured, according to the last timing info. */
  #nextAtMs = NaN;
  #wasEmpty = true;
  #source: number;

  private constructor(
    stream: PulseStream,
    source: PulseEndpoint,
    lastingName: string | undefined,
    format: Format,
  ) {
    const periodFrames = framesIn(INPUT_PERIOD_MS, format.rate);
    const monoChannels = source.isMonitor ? undefined : format.channels;
    this.spec = { name: source.name, lastingName, format, periodFrames, monoChannels };
    this.#stream = stream;
    this.#api = stream.connection.api;
    this.#frameBytes = bytesPerFrame(format);
    this.#isPipeWire = stream.connection.serverName === 'PipeWire';
    this.#source = this.#api.pa_stream_get_device_index(stream.pointer);
  }

  /**
   * Without `lastingName` the stream follows the default source. With it, the server may not move it.
   */
  static async open(
    connection: PulseConnection,
    source: PulseEndpoint,
    lastingName: string | undefined,
    format: Format,
  ): Promise<PulseInput> {
    const attributes = {
      maxlength: pa.SERVER_CHOOSES,
      tlength: pa.SERVER_CHOOSES,
      prebuf: pa.SERVER_CHOOSES,
      minreq: pa.SERVER_CHOOSES,
      fragsize: framesIn(INPUT_PERIOD_MS, format.rate) * bytesPerFrame(format),
    };
    const isNamed = lastingName !== undefined || !source.isDefault;
    const id = isNamed ? source.alias : null;
    const flags = pa.PA_STREAM_ADJUST_LATENCY | (isNamed ? pa.PA_STREAM_DONT_MOVE : 0);
    // The server remixes to the map that is asked for, which loses inputs mapped `aux0, aux1…`. Only
    // a monitor's channels are really speakers, and so are asked for in WAV's order.
    const map = source.isMonitor ? usualChannelMap(format.channels) : source.channelMap;
    const stream = await PulseStream.open(connection, 'Recording', format, map, (pointer) =>
      connection.api.pa_stream_connect_record(pointer, id, attributes, flags),
    );
    return new PulseInput(stream, source, lastingName, format);
  }

  read(bytes: Uint8Array, frames: number, reading: DeviceReading): void {
    const stream = this.#stream;
    const { rate } = this.spec.format;
    stream.connection.exchange();
    reading.isUrgent = Number.isNaN(this.#nextAtMs);
    if (stream.refresh(reading, TIMING_EVERY_MS)) this.#readTiming(reading);
    const readableBytes = this.#api.pa_stream_readable_size(stream.pointer);
    if (readableBytes < 0) throw stream.lost();
    if (!this.#isSourceKnown()) return;

    const availableFrames =
      (readableBytes + this.#fragmentBytes - this.#usedBytes) / this.#frameBytes;
    reading.frames = (this.#copy(bytes, frames * this.#frameBytes) / this.#frameBytes) | 0;
    // PipeWire's indexes leave out audio that it has not sent yet, so its frames are dated by their
    // arrival. Its `source_usec` is the age of a cycle's first frame, so it applies only to the
    // first read after an empty one.
    const { words, at } = stream.timing;
    const cycleAgeMs = this.#wasEmpty ? words[at.source_usec]! / 1000 : 0;
    const statedAgeMs = this.#isPipeWire ? cycleAgeMs : reading.nowMs - this.#nextAtMs || 0;
    reading.ageMs = Math.max((availableFrames * 1000) / rate, statedAgeMs);
    this.#nextAtMs += (reading.frames * 1000) / rate;
    this.#wasEmpty = availableFrames === 0;
  }

  close(): void {
    this.#stream.close();
  }

  /**
   * Whether the stream's current source is known to be a real input. When the last microphone is
   * removed, a server moves the stream to a monitor or a dummy. So after any move, no
   * frames are read until the server has described the new source.
   */
  #isSourceKnown(): boolean {
    const source = this.#api.pa_stream_get_device_index(this.#stream.pointer);
    if (source === this.#source) return true;
    const endpoint = this.#stream.connection.lookUp('input', source);
    if (!endpoint) return false;
    if (endpoint.isMonitor || endpoint.isDummy)
      throw new WavepipeError('DEVICE_LOST', 'The sound server has lost the microphone.');
    this.#source = source;
    return true;
  }

  #readTiming(reading: DeviceReading): void {
    const { words, at } = this.#stream.timing;
    // The source's latency is meaningless until it has delivered some audio.
    if (words[at.write_index] === 0) return;
    this.#stream.setAge(reading);
    const unreadBytes =
      ((words[at.write_index]! - words[at.read_index]!) | 0) +
      (this.#fragmentBytes - this.#usedBytes);
    const unreadMs = (unreadBytes * 1000) / this.#frameBytes / this.spec.format.rate;
    this.#nextAtMs = reading.nowMs - reading.ageMs - words[at.source_usec]! / 1000 - unreadMs;
  }

  /** Copies up to `wanted` bytes of captured audio into `bytes`, and returns how many it copied. */
  #copy(bytes: Uint8Array, wanted: number): number {
    let at = 0;
    while (at < wanted && (this.#usedBytes < this.#fragmentBytes || this.#nextFragment())) {
      const length = Math.min(wanted - at, this.#fragmentBytes - this.#usedBytes);
      // `subarray` would allocate.
      const fragment = this.#fragment;
      for (let i = 0, from = this.#usedBytes; i < length; i++) bytes[at + i] = fragment[from + i]!;
      this.#usedBytes += length;
      at += length;
    }
    return at;
  }

  #nextFragment(): boolean {
    const api = this.#api;
    const { pointer } = this.#stream;
    if (api.pa_stream_peek(pointer, this.#data, this.#size) < 0) throw this.#stream.lost();
    const size = this.#size[0]!;
    if (size === 0) return false;
    if (size > this.#fragment.length) this.#fragment = new Uint8Array(2 * size);
    const address = this.#address;
    address.low = this.#data[0]!;
    address.high = this.#data[1]!;
    // libpulse reports a hole as a length with no data. Silence keeps the later frames on time.
    if (address.low || address.high) api.memcpyFromWords(this.#fragment, address, size);
    else this.#fragment.fill(0);
    api.pa_stream_drop(pointer);
    this.#fragmentBytes = size;
    this.#usedBytes = 0;
    return true;
  }
}
