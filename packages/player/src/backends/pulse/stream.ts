import { type Format, usualChannelMask } from '@wavepipe/pcm';
import type { DeviceReading } from '../backend.js';
import type { Pointer } from '../koffi.js';
import * as pa from './binding.js';
import type { PulseConnection } from './connection.js';

/** libpulse's position for each speaker, in the order of WAV's mask bits. */
const POSITIONS = [1, 2, 3, 7, 5, 6, 8, 9, 4, 10, 11];
const PA_CHANNEL_POSITION_MONO = 0;
const PA_CHANNEL_POSITION_AUX0 = 12;

/**
 * An urgent request for timing info is awaited for at most this many iterations of the main loop.
 */
const URGENT_ITERATIONS = 8;
const ITERATION_USEC = 500;

/** The speakers of WAV's usual layout for a count of channels. */
export function usualChannelMap(channels: number): pa.ChannelMap {
  const mask = usualChannelMask(channels);
  const speakers =
    channels === 1
      ? [PA_CHANNEL_POSITION_MONO]
      : POSITIONS.filter((_, bit) => (mask || 0b11) & (1 << bit));
  const map = Array.from(
    { length: pa.PA_CHANNELS_MAX },
    (_, i) => speakers[i] ?? PA_CHANNEL_POSITION_AUX0 + i - speakers.length,
  );
  return { channels, map };
}

/** The part of a stream that playback and recording share: opening, closing and timing info. */
export class PulseStream {
  readonly connection: PulseConnection;
  readonly pointer: Pointer;
  /** A copy of the latest timing info from the server. */
  readonly timing: pa.TimingInfo;
  /** When timing info was last requested. */
  requestedAtMs = -Infinity;

  readonly #api: pa.Libpulse;
  #request: Pointer | null = null;
  /** libpulse's own timing info, which stays at one address for the life of the stream. */
  #timingPointer: Pointer | null = null;

  private constructor(connection: PulseConnection, pointer: Pointer) {
    this.connection = connection;
    this.pointer = pointer;
    this.#api = connection.api;
    this.timing = connection.api.createTimingInfo();
  }

  /** Opens a stream of float samples, and waits until it is ready and has its first timing info. */
  static async open(
    connection: PulseConnection,
    title: string,
    { rate, channels }: Format,
    channelMap: pa.ChannelMap,
    connect: (stream: Pointer) => number,
  ): Promise<PulseStream> {
    const { api, context } = connection;
    const refusal = () => connection.failure('The sound server refused a stream', 'NO_DEVICE');
    const spec = { format: pa.PA_SAMPLE_FLOAT32LE, rate, channels };
    const pointer = api.pa_stream_new(context, title, spec, channelMap);
    if (!pointer) throw refusal();

    const stream = new PulseStream(connection, pointer);
    try {
      if (connect(pointer) < 0) throw refusal();
      await connection.until(() => api.pa_stream_get_state(pointer) >= pa.PA_STREAM_READY);
      if (api.pa_stream_get_state(pointer) !== pa.PA_STREAM_READY) throw refusal();
      stream.#requestTiming();
      await connection.until(() => !stream.#isPending());
      stream.#readTiming();
      return stream;
    } catch (error) {
      stream.close();
      throw error;
    }
  }

  /** Whether a request for timing info is still unanswered. */
  get isWaiting(): boolean {
    return this.#request !== null;
  }

  /**
   * Requests timing info if the last request is `everyMs` old, or the reading is urgent. Only an
   * urgent reading waits for the answer. Others pick it up in a later call, which saves a wake-up.
   * Call it after the connection's `exchange`. Returns true if `timing` has been updated.
   */
  refresh(reading: DeviceReading, everyMs: number): boolean {
    const isNew = this.#request !== null && !this.#isPending() && this.#readTiming();
    if (this.#request || !(reading.isUrgent || reading.nowMs - this.requestedAtMs >= everyMs))
      return isNew;

    // A new request would overwrite this timing info before the caller has used it.
    if (isNew && !reading.isUrgent) return true;
    this.requestedAtMs = reading.nowMs;
    this.#requestTiming();
    if (!reading.isUrgent) this.connection.exchange();
    else
      for (let i = 0; i < URGENT_ITERATIONS && this.#isPending(); i++)
        this.connection.iterate(ITERATION_USEC);
    return !this.#isPending() && this.#readTiming();
  }

  /**
   * Sets the reading's age to that of the timing info. Call it just after `refresh` returns true.
   */
  setAge(reading: DeviceReading): void {
    // The timestamp is on the wall clock, which can jump, so the request's age is an upper limit.
    const ageMs = this.#api.pa_timeval_age(this.#timingPointer!) / 1000;
    reading.ageMs = Math.min(ageMs, reading.nowMs - this.requestedAtMs);
  }

  /**
   * Copies the timing info again. libpulse advances its indexes as the stream is written and read.
   */
  copyTiming(): void {
    const { words } = this.timing;
    if (this.#timingPointer) this.#api.memcpy(words, this.#timingPointer, words.byteLength);
  }

  /** Processes the server's pending messages, and throws if the stream has ended. */
  checkAlive(): void {
    this.connection.exchange();
    if (this.#api.pa_stream_get_state(this.pointer) !== pa.PA_STREAM_READY) throw this.lost();
  }

  lost(): Error {
    return this.connection.failure('The sound server has ended the stream');
  }

  close(): void {
    const api = this.#api;
    if (this.#request) api.pa_operation_unref(this.#request);
    api.pa_stream_disconnect(this.pointer);
    api.pa_stream_unref(this.pointer);
    this.connection.exchange();
  }

  #requestTiming(): void {
    this.#request = this.#api.pa_stream_update_timing_info(this.pointer, null, null);
    if (!this.#request) throw this.lost();
  }

  #isPending(): boolean {
    return this.#api.pa_operation_get_state(this.#request!) === pa.PA_OPERATION_RUNNING;
  }

  #readTiming(): boolean {
    const api = this.#api;
    api.pa_operation_unref(this.#request!);
    this.#request = null;
    if (api.pa_stream_get_state(this.pointer) !== pa.PA_STREAM_READY) throw this.lost();
    this.#timingPointer ??= api.pa_stream_get_timing_info(this.pointer);
    this.copyTiming();
    const { words, at } = this.timing;
    return (
      this.#timingPointer !== null &&
      !words[at.write_index_corrupt] &&
      !words[at.read_index_corrupt]
    );
  }
}
