import { positionAt, printable, quote, WavepipeError } from '@wavepipe/core';
import { checkFormat } from '@wavepipe/pcm';
import { limitError, type Limits } from '../wire/limits.js';
import type { RecordingStatus, StreamStatus } from '../wire/protocol.js';
import {
  bufferBytesFor,
  type RecordRequest,
  type SoundRequest,
  type StreamRequest,
} from '../wire/options.js';
import type { Host, Sink, SinkEvents, Recorder, RecorderEvents } from './host.js';

export interface OpenStream {
  readonly id: number;
  readonly request: SoundRequest;
  readonly sink: Sink;
  /** Sets the format of the audio that follows. Throws if it is invalid, or its buffer is past a limit. */
  setFormat(format: unknown): void;
}

export function stopFromOutside(sink: Sink): Promise<number> {
  sink.shortenFade();
  return sink.stop();
}

/**
 * The streams and recordings of all of a player's connections. It enforces the limits that they
 * share.
 */
export class StreamRegistry {
  readonly #host: Host;
  readonly #limits: Limits;
  readonly #onClose: () => void;
  readonly #open = new Map<number, OpenStream>();
  readonly #recordings = new Map<number, { request: RecordRequest; recorder: Recorder }>();
  #lastId = 0;
  #bufferBytes = 0;
  #shutdown: WavepipeError | undefined;

  constructor(host: Host, limits: Limits, onClose: () => void) {
    this.#host = host;
    this.#limits = limits;
    this.#onClose = onClose;
  }

  get size(): number {
    return this.#open.size + this.#recordings.size;
  }

  get isShutDown(): boolean {
    return this.#shutdown !== undefined;
  }

  open(client: number, request: StreamRequest | SoundRequest, events: SinkEvents): OpenStream {
    let bufferBytes = 'format' in request ? request.bufferBytes : 0;
    this.#checkRoom(bufferBytes);
    const limits = this.#limits;
    const id = ++this.#lastId;
    const share = { client, maxMixLoad: limits.maxMixLoad };
    const sink = this.#host.openSink(
      { ...request, bufferBytes, share },
      {
        onChange: events.onChange,
        onClose: (reason, frames) => {
          this.#open.delete(id);
          this.#bufferBytes -= bufferBytes;
          events.onClose(reason === 'stopped' ? (this.#shutdown ?? reason) : reason, frames);
          this.#onClose();
        },
      },
    );
    const setFormat = (value: unknown) => {
      const format = checkFormat(value, limits);
      const growth = Math.max(bufferBytesFor(format, request.bufferMs, limits) - bufferBytes, 0);
      this.#checkBuffers(growth);
      bufferBytes += growth;
      this.#bufferBytes += growth;
      sink.setFormat(format, bufferBytes);
    };
    const stream = { id, request, sink, setFormat };
    this.#open.set(id, stream);
    this.#bufferBytes += bufferBytes;
    return stream;
  }

  record(request: RecordRequest, events: RecorderEvents): Recorder {
    const limits = this.#limits;
    this.#checkRoom(request.bufferBytes);
    if (this.#recordings.size >= (limits.maxRecordings ?? Infinity))
      throw limitError(
        limits,
        'maxRecordings',
        `That would make ${this.#recordings.size + 1} recordings`,
      );

    const id = ++this.#lastId;
    const recorder = this.#host.openRecorder(request, {
      onChange: events.onChange,
      onClose: (...outcome) => {
        this.#recordings.delete(id);
        this.#bufferBytes -= request.bufferBytes;
        events.onClose(...outcome);
        this.#onClose();
      },
    });
    this.#recordings.set(id, { request, recorder });
    this.#bufferBytes += request.bufferBytes;
    return recorder;
  }

  /**
   * Gives the stream with that id, or all streams. The newest comes first, so that stopping them in
   * order never starts the next member of a queue.
   */
  select(id: unknown): Sink[] {
    if (id === undefined || id === null)
      return [...this.#open.values()].map(({ sink }) => sink).toReversed();
    const stream = typeof id === 'number' ? this.#open.get(id) : undefined;
    if (stream) return [stream.sink];
    throw new WavepipeError(
      'NO_SUCH_STREAM',
      `There is no stream ${quote(id)}. "wavepipe status" lists them.`,
    );
  }

  status(): StreamStatus[] {
    return [...this.#open.values()].map(({ id, request: { name, queue }, sink }) => {
      const { format, report } = sink;
      return {
        id,
        name,
        format,
        device: printable(sink.deviceName),
        state: report.state,
        position: sink.position,
        bufferedMs: sink.bufferedMs,
        level: sink.level,
        volume: sink.volume,
        queue: queue && printable(queue),
        underruns: report.underruns,
        headers: sink.headerCount,
      };
    });
  }

  recordingStatus(): RecordingStatus[] {
    return [...this.#recordings].map(([id, { request, recorder }]) => ({
      id,
      name: request.name,
      format: request.format,
      from: request.from ?? 'microphone',
      device: printable(recorder.deviceName),
      cancelEcho: request.cancelEcho === true,
      state: recorder.isRecording ? 'recording' : 'waiting',
      position: positionAt(recorder.recordedFrames, request.format.rate),
      lost: positionAt(recorder.lostFrames, request.format.rate),
    }));
  }

  /** Stops every stream and recording, and has each fail with `reason`. */
  async shutDown(reason: WavepipeError): Promise<void> {
    this.#shutdown = reason;
    const recordings = [...this.#recordings.values()].map(({ recorder }) => recorder.abort(reason));
    await Promise.all([...this.select(undefined).map(stopFromOutside), ...recordings]);
  }

  #checkRoom(bufferBytes: number): void {
    const limits = this.#limits;
    if (this.#shutdown) throw this.#shutdown;
    if (this.size >= limits.maxStreams)
      throw limitError(limits, 'maxStreams', `That would make ${this.size + 1} streams`);
    this.#checkBuffers(bufferBytes);
  }

  #checkBuffers(addedBytes: number): void {
    const limits = this.#limits;
    const total = this.#bufferBytes + addedBytes;
    if (total > limits.maxTotalBufferBytes)
      throw limitError(
        limits,
        'maxTotalBufferBytes',
        `The streams' buffers would take ${total} bytes`,
      );
  }
}
