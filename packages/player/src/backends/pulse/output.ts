import { framesIn, monotonicMs } from '@wavepipe/core';
import { bytesPerFrame, type Format } from '@wavepipe/pcm';
import {
  type OutputDevice,
  type OutputSpec,
  periodFor,
  type Reading,
  TAIL_MS,
} from '../backend.js';
import * as pa from './binding.js';
import type { Connection, Endpoint } from './connection.js';
import { PulseStream } from './stream.js';

/** Between two answers the engine goes by the clock. */
const ASK_EVERY_MS = 100;
/** It stops doing so when a question has been out for this long, as the server may have hung. */
const PATIENCE_MS = 40;

/** The sink is asked for half of the latency, within this, so that a stop is not held up in it. */
const MAX_SINK_MS = 20;
/** The server sets no limit on the queue that matters. This one is past any growth. */
const MAX_BUFFER_MS = 2000;

/** PulseAudio works its position out at the moment of asking, to about this. */
const PULSEAUDIO_STEP_MS = 2;
/** A server's answers scatter by nearly this much, and the position must not be early. */
const DOUBT_USEC = 1000;
/** Two answers this close together have no more than one of PipeWire's cycles between them. */
const ONE_CYCLE_MS = 2.5;
/** The lag is the longest that the sink has shown in this many answers, or up to twice as many. */
const LAG_ANSWERS = 30;

/**
 * A playback stream. It is never corked: when it runs out, the server waits for more, and loses
 * nothing. PipeWire drops what is in the card when its last stream goes, so that matters.
 */
export class PulseOutput implements OutputDevice {
  spec: OutputSpec;

  readonly #stream: PulseStream;
  readonly #api: pa.Libpulse;
  readonly #format: Format;
  readonly #frameBytes: number;
  readonly #latencyMs: number;
  readonly #isPipeWire: boolean;
  #name: string;
  #sink: number;

  /** The last answer, with what has been written since; and when that was true, at the latest and the earliest. */
  #unheard = 0;
  #trueAtMs = 0;
  #earliestMs = 0;
  #isPlaying = false;
  #readIndex = 0;
  /** Where the next write goes. */
  #seek = pa.PA_SEEK_RELATIVE;
  #offsetBytes = 0;

  /** How much PipeWire takes at once, and the server's last word on that. 0 for PulseAudio. */
  #cycleFrames = 0;
  #minreq: number | undefined;
  #lags = { answers: 0, present: 0, before: 0 };

  private constructor(stream: PulseStream, sink: Endpoint, format: Format, latencyMs: number) {
    const { words, at } = stream.timing;
    this.#stream = stream;
    this.#api = stream.connection.api;
    this.#format = format;
    this.#frameBytes = bytesPerFrame(format);
    this.#latencyMs = latencyMs;
    this.#isPipeWire = stream.connection.serverName === 'PipeWire';
    this.#name = sink.name;
    this.#sink = sink.index;
    this.#minreq = this.#api.bufferAttrOf(stream.pointer)?.minreq;
    if (this.#isPipeWire) this.#cycleFrames = this.#framesIn(words[at.configured_sink_usec]!);
    this.spec = this.#describe(this.#lagFrames());
    this.#unheard = this.spec.lagFrames;
  }

  /** A stream that does not name its sink follows the default. */
  static async open(
    connection: Connection,
    sink: Endpoint,
    isNamed: boolean,
    format: Format,
    latencyMs: number,
  ): Promise<PulseOutput> {
    const frameBytes = bytesPerFrame(format);
    // With early requests, both servers take `minreq` for the latency that is asked of the sink.
    const minreq = framesIn(Math.min(latencyMs / 2, MAX_SINK_MS), format.rate) * frameBytes;
    const attributes = {
      maxlength: pa.SERVER_CHOOSES,
      tlength: 3 * minreq,
      // With 0 the server would read on past the end, and so skip what came late.
      prebuf: frameBytes,
      minreq,
      fragsize: pa.SERVER_CHOOSES,
    };
    const id = isNamed ? sink.alias : null;
    const flags = pa.PA_STREAM_EARLY_REQUESTS;
    const stream = await PulseStream.open(connection, 'Playback', format, (pointer) =>
      connection.api.pa_stream_connect_playback(pointer, id, attributes, flags, null, null),
    );
    return new PulseOutput(stream, sink, format, latencyMs);
  }

  poll(reading: Reading): void {
    const stream = this.#stream;
    // Or the clock would count what a server that has gone never played.
    stream.checkAlive();
    if (stream.refresh(reading, this.#isPlaying ? ASK_EVERY_MS : 0)) this.#takeAnswer(reading);
    reading.frames = this.#unheard;
    // A count that is given as new stops the engine's clock.
    const isOverdue = stream.isWaiting && reading.nowMs - stream.askedAtMs > PATIENCE_MS;
    reading.ageMs = this.#isPlaying && !isOverdue ? Math.max(reading.nowMs - this.#trueAtMs, 0) : 0;
  }

  write(bytes: Uint8Array, frames: number): void {
    const { pointer, connection } = this.#stream;
    const length = frames * this.#frameBytes;
    if (this.#api.pa_stream_write(pointer, bytes, length, null, this.#offsetBytes, this.#seek) < 0)
      throw this.#stream.lost();
    connection.exchange();
    this.#unheard += frames;
    this.#seek = pa.PA_SEEK_RELATIVE;
    this.#offsetBytes = 0;
  }

  takeBack(frames: number): void {
    this.#offsetBytes -= frames * this.#frameBytes;
    this.#unheard -= frames;
  }

  /** The next sound goes in over whatever silence is left. */
  abort(): void {
    this.#seek = pa.PA_SEEK_RELATIVE_ON_READ;
    this.#offsetBytes = 0;
    this.#unheard = this.spec.lagFrames;
    this.#isPlaying = false;
  }

  close(): void {
    this.#stream.close();
  }

  #takeAnswer(reading: Reading): void {
    const stream = this.#stream;
    const { words, at } = stream.timing;
    const readIndex = words[at.read_index]!;
    const takenFrames = (((readIndex - this.#readIndex) | 0) / this.#frameBytes) | 0;
    const queuedFrames = (((words[at.write_index]! - readIndex) | 0) / this.#frameBytes) | 0;
    stream.date(reading);
    // The reading's time is from before the wait for this answer, and would put the position ahead.
    const trueAtMs = monotonicMs() - reading.ageMs;
    const isClose = trueAtMs - this.#earliestMs < ONE_CYCLE_MS;
    this.#trueAtMs = trueAtMs;
    this.#earliestMs = reading.nowMs - reading.ageMs;
    this.#readIndex = readIndex;
    this.#isPlaying = words[at.playing] !== 0;

    if (this.#isPipeWire && isClose && takenFrames > 0) this.#cycleFrames = takenFrames;
    else if (this.#isPipeWire && !this.#isPlaying) this.#noteLongerCycle();
    this.#followSink();

    const sinkFrames = this.#sinkFrames(words[at.sink_usec]!);
    this.#unheard =
      Math.max(queuedFrames, 0) + (this.#isPlaying ? sinkFrames : this.spec.lagFrames);
  }

  /** PipeWire takes nothing until it has a whole cycle. If that has grown, it raises `minreq`. */
  #noteLongerCycle(): void {
    const minreq = this.#api.bufferAttrOf(this.#stream.pointer)?.minreq;
    if (minreq !== undefined && minreq !== this.#minreq)
      this.#cycleFrames = Math.ceil(minreq / this.#frameBytes);
    this.#minreq = minreq;
  }

  /** The server may move the stream at any time, and a sink's latency may change. */
  #followSink(): void {
    const { connection, pointer } = this.#stream;
    const sink = this.#api.pa_stream_get_device_index(pointer);
    const name = sink === this.#sink || sink < 0 ? undefined : connection.nameOfSink(sink);
    if (name !== undefined) {
      this.#name = name;
      this.#sink = sink;
      this.#lags = { answers: 0, present: 0, before: 0 };
    }
    const lagFrames = this.#lagFrames();
    const { spec } = this;
    const slack = spec.periodFrames >> 2;
    const hasChanged =
      name !== undefined ||
      Math.abs(lagFrames - spec.lagFrames) > slack ||
      Math.abs(this.#cycleFrames - spec.startFrames) > slack;
    if (hasChanged) this.spec = this.#describe(lagFrames);
  }

  #lagFrames(): number {
    const { words, at } = this.#stream.timing;
    const lags = this.#lags;
    if (++lags.answers % LAG_ANSWERS === 0) {
      lags.before = lags.present;
      lags.present = 0;
    }
    lags.present = Math.max(lags.present, words[at.sink_usec]!);
    const configured = this.#isPipeWire ? 0 : words[at.configured_sink_usec]!;
    return this.#sinkFrames(Math.max(lags.present, lags.before, configured));
  }

  #describe(lagFrames: number): OutputSpec {
    const { rate } = this.#format;
    const periodFrames = periodFor(this.#latencyMs, rate);
    const leastFrames = Math.max(this.#cycleFrames, periodFrames) + periodFrames;
    const bufferFrames = Math.max(framesIn(this.#latencyMs, rate), leastFrames);
    return {
      name: this.#name,
      format: this.#format,
      periodFrames,
      bufferFrames,
      maxBufferFrames: framesIn(MAX_BUFFER_MS, rate),
      reserveFrames: bufferFrames >> 2,
      tailFrames: framesIn(TAIL_MS, rate),
      takesBatches: true,
      mayStandStill: true,
      precision: "the server's account of its delay: within about 3 ms of that",
      stepFrames: this.#cycleFrames || framesIn(PULSEAUDIO_STEP_MS, rate),
      lagFrames,
      startFrames: this.#cycleFrames,
      startsAtOnce: false,
      aborts: 'never',
    };
  }

  /** PipeWire answers as of the start of its cycle, and leaves that cycle out of the delay. */
  #sinkFrames(usec: number): number {
    return this.#framesIn(usec + DOUBT_USEC) + this.#cycleFrames;
  }

  #framesIn(usec: number): number {
    return Math.round((usec * this.#format.rate) / 1e6) | 0;
  }
}
