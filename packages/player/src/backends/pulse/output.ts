import { framesIn, quote, WavepipeError } from '@wavepipe/core';
import { bytesPerFrame, type Format } from '@wavepipe/pcm';
import {
  type OutputDevice,
  type OutputSpec,
  periodFor,
  type DeviceReading,
  TAIL_MS,
} from '../backend.js';
import * as pa from './binding.js';
import type { PulseConnection, PulseEndpoint } from './connection.js';
import { PipeWireCycle } from './pipewire-cycle.js';
import { PulseStream, usualChannelMap } from './stream.js';

/** How often timing info is requested. In between, the engine extrapolates the position. */
const TIMING_EVERY_MS = 100;
/**
 * Extrapolation stops when a request has gone unanswered for this long, as the server may have
 * hung.
 */
const OVERDUE_MS = 40;

/**
 * The sink is asked to buffer half of the latency, but no more than this, since a stop cannot
 * rewind the sink's buffer.
 */
const MAX_SINK_MS = 20;
/**
 * The server puts no practical limit on the queue. This one is more than the buffer ever grows to.
 */
const MAX_BUFFER_MS = 2000;

/** PulseAudio computes its position at each request, to about this accuracy. */
const PULSEAUDIO_STEP_MS = 2;
/**
 * Added to the sink's latency. Timing info jitters by nearly this much, and a position must not be
 * early.
 */
const JITTER_USEC = 1000;
/**
 * A shorter cycle of PipeWire's counts as this long in the latency. With cycles of 64 frames, the
 * first sound on a new stream is heard up to 5 ms later than the timing info says.
 */
const MIN_CYCLE_USEC = 7000;
/**
 * `lagFrames` is the sink's highest latency over the last one or two windows of this many updates.
 */
const LAG_WINDOW = 30;

/**
 * A playback stream. It is never corked (paused), because PipeWire drops what is in the card when
 * its last stream stops. When the stream underruns, the server waits for more and loses nothing.
 */
export class PulseOutput implements OutputDevice {
  spec: OutputSpec;

  readonly #stream: PulseStream;
  readonly #api: pa.Libpulse;
  readonly #format: Format;
  readonly #frameBytes: number;
  readonly #latencyMs: number;
  readonly #lastingName: string | undefined;
  /** Undefined on PulseAudio. */
  readonly #cycle: PipeWireCycle | undefined;
  #sink: PulseEndpoint;

  /**
   * The unheard frames at the last timing update, plus those written since. The update was true at
   * some time from `#earliestMs` to `#trueAtMs`.
   */
  #unheard = 0;
  #trueAtMs = 0;
  #earliestMs = 0;
  #isPlaying = false;
  /**
   * The seek mode and offset for the next write, which is how a rewind or an abort takes effect.
   */
  #seek = pa.PA_SEEK_RELATIVE;
  #offsetBytes = 0;

  #lags = { updates: 0, present: 0, before: 0 };

  private constructor(
    stream: PulseStream,
    sink: PulseEndpoint,
    lastingName: string | undefined,
    format: Format,
    latencyMs: number,
  ) {
    this.#stream = stream;
    this.#api = stream.connection.api;
    this.#format = format;
    this.#frameBytes = bytesPerFrame(format);
    this.#latencyMs = latencyMs;
    this.#lastingName = lastingName;
    this.#sink = sink;
    if (stream.connection.serverName === 'PipeWire')
      this.#cycle = new PipeWireCycle(stream, format);
    this.spec = this.#describe(this.#lagFrames());
    this.#unheard = this.spec.lagFrames;
  }

  /**
   * Without `lastingName` the stream follows the default sink. With it, the server may not move the
   * stream, and ends it if the sink is removed.
   */
  static async open(
    connection: PulseConnection,
    sink: PulseEndpoint,
    lastingName: string | undefined,
    format: Format,
    latencyMs: number,
  ): Promise<PulseOutput> {
    const frameBytes = bytesPerFrame(format);
    // With PA_STREAM_EARLY_REQUESTS, both servers use `minreq` as the latency to ask of the sink.
    const minreq = framesIn(Math.min(latencyMs / 2, MAX_SINK_MS), format.rate) * frameBytes;
    const attributes = {
      maxlength: pa.SERVER_CHOOSES,
      tlength: 3 * minreq,
      // With 0 the server would read on through an underrun, and so skip audio that came late.
      prebuf: frameBytes,
      minreq,
      fragsize: pa.SERVER_CHOOSES,
    };
    const isNamed = lastingName !== undefined;
    const id = isNamed ? sink.alias : null;
    const flags = pa.PA_STREAM_EARLY_REQUESTS | (isNamed ? pa.PA_STREAM_DONT_MOVE : 0);
    const map = usualChannelMap(format.channels);
    const stream = await PulseStream.open(connection, 'Playback', format, map, (pointer) =>
      connection.api.pa_stream_connect_playback(pointer, id, attributes, flags, null, null),
    );
    return new PulseOutput(stream, sink, lastingName, format, latencyMs);
  }

  poll(reading: DeviceReading): void {
    const stream = this.#stream;
    // Without this check, the position would be extrapolated over audio that a dead server never
    // played.
    stream.checkAlive();
    // The queue may be too short for a longer cycle, so assume that the server has stopped.
    if (this.#cycle?.readAnnouncement()) {
      this.#isPlaying = false;
      reading.isUrgent = true;
    }
    if (!this.#followSink()) this.#isPlaying = false;
    else if (stream.refresh(reading, this.#isPlaying ? TIMING_EVERY_MS : 0))
      this.#readTiming(reading);
    reading.frames = this.#unheard;
    // An age of 0 presents the old count as current, which stops the engine's extrapolation.
    const isOverdue = stream.isWaiting && reading.nowMs - stream.requestedAtMs > OVERDUE_MS;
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

  rewind(frames: number): void {
    this.#offsetBytes -= frames * this.#frameBytes;
    this.#unheard -= frames;
  }

  /** Makes the next write overwrite whatever silence is still queued in the server. */
  abort(): void {
    this.#seek = pa.PA_SEEK_RELATIVE_ON_READ;
    this.#offsetBytes = 0;
    this.#unheard = this.spec.lagFrames;
    this.#isPlaying = false;
  }

  close(): void {
    this.#stream.close();
  }

  get #cycleFrames(): number {
    return this.#cycle?.frames ?? 0;
  }

  #readTiming(reading: DeviceReading): void {
    const stream = this.#stream;
    const { words, at } = stream.timing;
    const queuedBytes = (words[at.write_index]! - words[at.read_index]!) | 0;
    const queuedFrames = (queuedBytes / this.#frameBytes) | 0;
    // The answer may have come together with the news of a move.
    if (!this.#followSink()) return;
    stream.setAge(reading);
    // `reading.nowMs` is from before the wait for this update, and would make the position early.
    // Each `| 0` keeps the low 32 bits, so the difference is right even when libpulse's value wraps.
    const waitedUsec = (this.#api.pa_rtclock_now() - ((reading.nowMs * 1000) | 0)) | 0;
    this.#trueAtMs = reading.nowMs + waitedUsec / 1000 - reading.ageMs;
    this.#cycle?.measure(Math.min(1000 * (this.#trueAtMs - this.#earliestMs), 1e9) | 0);
    this.#earliestMs = reading.nowMs - reading.ageMs;
    this.#isPlaying = words[at.playing] !== 0;

    const lagFrames = this.#lagFrames();
    const { spec } = this;
    const slack = spec.periodFrames >> 2;
    // A resampled stream's cycle varies by a frame, but the start must always have the longest.
    const surplus = spec.startFrames - this.#cycleFrames;
    if (Math.abs(lagFrames - spec.lagFrames) > slack || surplus < 0 || surplus > slack)
      this.spec = this.#describe(lagFrames);

    const sinkFrames = this.#sinkFrames(words[at.sink_usec]!);
    this.#unheard =
      Math.max(queuedFrames, 0) + (this.#isPlaying ? sinkFrames : this.spec.lagFrames);
  }

  /**
   * Notes that the server has moved the stream, and throws if nobody can hear the new sink. Returns
   * false until the server has described that sink, since what it takes may not count as heard.
   */
  #followSink(): boolean {
    const { connection, pointer } = this.#stream;
    const index = this.#api.pa_stream_get_device_index(pointer);
    if (index === this.#sink.index || index < 0) return true;
    const sink = connection.lookUp('output', index);
    if (!sink) return false;
    if (sink.isDummy) {
      const message = `The sound server has lost its output, and offers only ${quote(sink.name)}.`;
      throw new WavepipeError('DEVICE_LOST', message);
    }
    this.#sink = sink;
    this.#lags = { updates: 0, present: 0, before: 0 };
    this.spec = this.#describe(this.spec.lagFrames);
    return true;
  }

  #lagFrames(): number {
    const { words, at } = this.#stream.timing;
    const lags = this.#lags;
    if (++lags.updates % LAG_WINDOW === 0) {
      lags.before = lags.present;
      lags.present = 0;
    }
    lags.present = Math.max(lags.present, words[at.sink_usec]!);
    const configured = this.#cycle ? 0 : words[at.configured_sink_usec]!;
    return this.#sinkFrames(Math.max(lags.present, lags.before, configured));
  }

  #describe(lagFrames: number): OutputSpec {
    const { rate } = this.#format;
    const periodFrames = periodFor(this.#latencyMs, rate);
    const leastFrames = Math.max(this.#cycleFrames, periodFrames) + periodFrames;
    const bufferFrames = Math.max(framesIn(this.#latencyMs, rate), leastFrames);
    return {
      name: this.#sink.name,
      lastingName: this.#lastingName,
      format: this.#format,
      periodFrames,
      bufferFrames,
      maxBufferFrames: framesIn(MAX_BUFFER_MS, rate),
      reserveFrames: bufferFrames >> 2,
      tailFrames: framesIn(TAIL_MS, rate),
      takesBatches: true,
      survivesStalls: true,
      precision: 'the latency that the sound server reports, to within about 3 ms',
      stepFrames: this.#cycleFrames || framesIn(PULSEAUDIO_STEP_MS, rate),
      lagFrames,
      startFrames: this.#cycleFrames,
      startsAtOnce: false,
      aborts: 'never',
    };
  }

  /**
   * The frames between the queue and the listener. PipeWire reports the state at the start of its
   * cycle, and leaves that cycle out of the latency.
   */
  #sinkFrames(usec: number): number {
    const cycleFrames = this.#cycle
      ? Math.max(this.#cycle.frames, this.#framesIn(MIN_CYCLE_USEC))
      : 0;
    return this.#framesIn(usec + JITTER_USEC) + cycleFrames;
  }

  #framesIn(usec: number): number {
    return Math.round((usec * this.#format.rate) / 1e6) | 0;
  }
}
