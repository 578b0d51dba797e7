import { framesIn, WavepipeError } from '@wavepipe/core';
import { bytesPerFrame, type Format } from '@wavepipe/pcm';
import { type DeviceSpec, INPUT_PERIOD_MS, type InputDevice, type Reading } from '../backend.js';
import type { Pointer } from '../koffi.js';
import * as pa from './binding.js';
import type { Connection, Endpoint } from './connection.js';
import { PulseStream } from './stream.js';

const ASK_EVERY_MS = 100;

/**
 * A recording stream. The server holds seconds of it, so a late read loses nothing. It does not tell
 * of a loss of its own, which shows only in the frames' age.
 */
export class PulseInput implements InputDevice {
  readonly spec: DeviceSpec;

  readonly #stream: PulseStream;
  readonly #api: pa.Libpulse;
  readonly #frameBytes: number;
  readonly #isPipeWire: boolean;
  readonly #data: [Pointer | null] = [null];
  readonly #size: [number] = [0];
  /** The fragment that is being handed over. */
  #fragment = new Uint8Array(0);
  #fragmentBytes = 0;
  #usedBytes = 0;
  /** When the next frame to be read was captured, by the server's last answer. */
  #nextAtMs = NaN;
  #wasEmpty = true;
  #source: number;

  private constructor(stream: PulseStream, name: string, format: Format) {
    this.spec = { name, format, periodFrames: framesIn(INPUT_PERIOD_MS, format.rate) };
    this.#stream = stream;
    this.#api = stream.connection.api;
    this.#frameBytes = bytesPerFrame(format);
    this.#isPipeWire = stream.connection.serverName === 'PipeWire';
    this.#source = this.#api.pa_stream_get_device_index(stream.pointer);
  }

  /** A stream that does not name its source follows the default. One that does is given no other. */
  static async open(
    connection: Connection,
    source: Endpoint,
    isNamed: boolean,
    format: Format,
  ): Promise<PulseInput> {
    const attributes = {
      maxlength: pa.SERVER_CHOOSES,
      tlength: pa.SERVER_CHOOSES,
      prebuf: pa.SERVER_CHOOSES,
      minreq: pa.SERVER_CHOOSES,
      fragsize: framesIn(INPUT_PERIOD_MS, format.rate) * bytesPerFrame(format),
    };
    const id = isNamed ? source.alias : null;
    const flags = pa.PA_STREAM_ADJUST_LATENCY | (isNamed ? pa.PA_STREAM_DONT_MOVE : 0);
    const stream = await PulseStream.open(connection, 'Recording', format, (pointer) =>
      connection.api.pa_stream_connect_record(pointer, id, attributes, flags),
    );
    return new PulseInput(stream, source.name, format);
  }

  read(bytes: Uint8Array, frames: number, reading: Reading): void {
    const stream = this.#stream;
    const { rate } = this.spec.format;
    stream.connection.exchange();
    reading.isUrgent = Number.isNaN(this.#nextAtMs);
    if (stream.refresh(reading, ASK_EVERY_MS)) this.#takeAnswer(reading);
    const readableBytes = this.#api.pa_stream_readable_size(stream.pointer);
    if (readableBytes < 0) throw stream.lost();
    if (!this.#isSourceKnown()) return;

    const inHand = (readableBytes + this.#fragmentBytes - this.#usedBytes) / this.#frameBytes;
    reading.frames = (this.#copy(bytes, frames * this.#frameBytes) / this.#frameBytes) | 0;
    // PipeWire's indexes leave out what it has yet to send, so there the frames' arrival dates them.
    // Its delay is the age of a cycle's first frame, which is the first to come after a lull.
    const { words, at } = stream.timing;
    const cycleAgeMs = this.#wasEmpty ? words[at.source_usec]! / 1000 : 0;
    const toldMs = this.#isPipeWire ? cycleAgeMs : reading.nowMs - this.#nextAtMs || 0;
    reading.ageMs = Math.max((inHand * 1000) / rate, toldMs);
    this.#nextAtMs += (reading.frames * 1000) / rate;
    this.#wasEmpty = inHand === 0;
  }

  close(): void {
    this.#stream.close();
  }

  /**
   * With its last microphone gone, a server moves the stream to a monitor of the loudspeakers. So after
   * a move, the frames wait until it is known whose they are.
   */
  #isSourceKnown(): boolean {
    const source = this.#api.pa_stream_get_device_index(this.#stream.pointer);
    const isMonitor = source !== this.#source && this.#stream.connection.isMonitor(source);
    if (isMonitor)
      throw new WavepipeError('DEVICE_LOST', 'The sound server has lost the microphone.');
    if (isMonitor === false) this.#source = source;
    return source === this.#source;
  }

  #takeAnswer(reading: Reading): void {
    const { words, at } = this.#stream.timing;
    // Until the source has given something, its latency means nothing.
    if (words[at.write_index] === 0) return;
    this.#stream.date(reading);
    const unreadBytes =
      ((words[at.write_index]! - words[at.read_index]!) | 0) +
      (this.#fragmentBytes - this.#usedBytes);
    const unreadMs = (unreadBytes * 1000) / this.#frameBytes / this.spec.format.rate;
    this.#nextAtMs = reading.nowMs - reading.ageMs - words[at.source_usec]! / 1000 - unreadMs;
  }

  /** Says how many bytes it had. */
  #copy(bytes: Uint8Array, wanted: number): number {
    let at = 0;
    while (at < wanted && (this.#usedBytes < this.#fragmentBytes || this.#nextFragment())) {
      const length = Math.min(wanted - at, this.#fragmentBytes - this.#usedBytes);
      bytes.set(this.#fragment.subarray(this.#usedBytes, this.#usedBytes + length), at);
      this.#usedBytes += length;
      at += length;
    }
    return at;
  }

  #nextFragment(): boolean {
    const api = this.#api;
    const { pointer } = this.#stream;
    if (api.pa_stream_peek(pointer, this.#data, this.#size) < 0) throw this.#stream.lost();
    const size = Number(this.#size[0]);
    if (size === 0) return false;
    if (size > this.#fragment.length) this.#fragment = new Uint8Array(2 * size);
    // A hole has a length and no data. Silence keeps what follows it in its place.
    if (this.#data[0]) api.memcpy(this.#fragment, this.#data[0], size);
    else this.#fragment.fill(0);
    api.pa_stream_drop(pointer);
    this.#fragmentBytes = size;
    this.#usedBytes = 0;
    return true;
  }
}
