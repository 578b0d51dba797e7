import { type Format, usualChannelMask } from '@wavepipe/pcm';
import type { Reading } from '../backend.js';
import type { Pointer } from '../koffi.js';
import * as pa from './binding.js';
import type { Connection } from './connection.js';

/** libpulse's position for each speaker, in the order of WAV's mask bits. */
const POSITIONS = [1, 2, 3, 7, 5, 6, 8, 9, 4, 10, 11];
const PA_CHANNEL_POSITION_MONO = 0;
const PA_CHANNEL_POSITION_AUX0 = 12;

/** An answer that is wanted now is waited for in this many turns of the main loop, at most. */
const URGENT_TURNS = 8;
const TURN_USEC = 500;

function channelMap(channels: number): pa.ChannelMap {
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

/** What playback and recording share: a stream's life, and asking the server about its timing. */
export class PulseStream {
  readonly connection: Connection;
  readonly pointer: Pointer;
  /** The last answer, as `takeAnswer` found it. */
  readonly timing: pa.TimingInfo;
  /** When the last question was put. */
  askedAtMs = -Infinity;

  readonly #api: pa.Libpulse;
  #question: Pointer | null = null;
  /** libpulse keeps the answer in one place for the life of the stream. */
  #answer: Pointer | null = null;

  private constructor(connection: Connection, pointer: Pointer) {
    this.connection = connection;
    this.pointer = pointer;
    this.#api = connection.api;
    this.timing = connection.api.createTimingInfo();
  }

  /** Gives a stream of floats that is ready, and has its first answer. */
  static async open(
    connection: Connection,
    title: string,
    { rate, channels }: Format,
    connect: (stream: Pointer) => number,
  ): Promise<PulseStream> {
    const { api, context } = connection;
    const refusal = () => connection.failure('The sound server refused a stream', 'NO_DEVICE');
    const spec = { format: pa.PA_SAMPLE_FLOAT32LE, rate, channels };
    const pointer = api.pa_stream_new(context, title, spec, channelMap(channels));
    if (!pointer) throw refusal();

    const stream = new PulseStream(connection, pointer);
    try {
      if (connect(pointer) < 0) throw refusal();
      await connection.until(() => api.pa_stream_get_state(pointer) >= pa.PA_STREAM_READY);
      if (api.pa_stream_get_state(pointer) !== pa.PA_STREAM_READY) throw refusal();
      stream.#ask();
      await connection.until(() => !stream.#isAwaited());
      stream.#takeAnswer();
      return stream;
    } catch (error) {
      stream.close();
      throw error;
    }
  }

  /** Whether a question is out. */
  get isWaiting(): boolean {
    return this.#question !== null;
  }

  /**
   * Asks the server if the last question is `everyMs` old. The answer is picked up at a later call,
   * unless the reading is urgent, which saves a wake-up. Says whether `timing` is new.
   */
  refresh(reading: Reading, everyMs: number): boolean {
    let isNew = false;
    if (this.#question) {
      this.connection.exchange();
      if (!this.#isAwaited()) isNew = this.#takeAnswer();
    }
    if (this.#question || !(reading.isUrgent || reading.nowMs - this.askedAtMs >= everyMs))
      return isNew;

    // The answer in hand would be overwritten before it had been used.
    if (isNew && !reading.isUrgent) return true;
    this.askedAtMs = reading.nowMs;
    this.#ask();
    if (!reading.isUrgent) this.connection.exchange();
    else
      for (let i = 0; i < URGENT_TURNS && this.#isAwaited(); i++) this.connection.turn(TURN_USEC);
    return !this.#isAwaited() && this.#takeAnswer();
  }

  /** Sets the reading's age to the answer's, which `refresh` must just have found. */
  date(reading: Reading): void {
    // The server stamps it by the wall clock, which can jump. It is no older than the question.
    const ageMs = this.#api.pa_timeval_age(this.#answer!) / 1000;
    reading.ageMs = Math.min(ageMs, reading.nowMs - this.askedAtMs);
  }

  /** Copies `timing` again: libpulse moves its indexes along as the stream is written and read. */
  copyTiming(): void {
    const { words } = this.timing;
    if (this.#answer) this.#api.memcpy(words, this.#answer, words.byteLength);
  }

  /** Takes in what the server has sent, and throws if that ends the stream. */
  checkAlive(): void {
    this.connection.exchange();
    if (this.#api.pa_stream_get_state(this.pointer) !== pa.PA_STREAM_READY) throw this.lost();
  }

  lost(): Error {
    return this.connection.failure('The sound server has ended the stream');
  }

  close(): void {
    const api = this.#api;
    if (this.#question) api.pa_operation_unref(this.#question);
    api.pa_stream_disconnect(this.pointer);
    api.pa_stream_unref(this.pointer);
    this.connection.exchange();
  }

  #ask(): void {
    this.#question = this.#api.pa_stream_update_timing_info(this.pointer, null, null);
    if (!this.#question) throw this.lost();
  }

  #isAwaited(): boolean {
    return this.#api.pa_operation_get_state(this.#question!) === pa.PA_OPERATION_RUNNING;
  }

  #takeAnswer(): boolean {
    const api = this.#api;
    api.pa_operation_unref(this.#question!);
    this.#question = null;
    if (api.pa_stream_get_state(this.pointer) !== pa.PA_STREAM_READY) throw this.lost();
    this.#answer ??= api.pa_stream_get_timing_info(this.pointer);
    this.copyTiming();
    const { words, at } = this.timing;
    return this.#answer !== null && !words[at.write_index_corrupt] && !words[at.read_index_corrupt];
  }
}
