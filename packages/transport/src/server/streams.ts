import { positionAt, printable, quote, WavepipeError } from '@wavepipe/core';
import { limitError, type Limits } from '../wire/limits.js';
import type { RecordingStatus, StreamStatus } from '../wire/protocol.js';
import type { Opening, RecordRequest, StreamRequest } from '../wire/stream-request.js';
import type { Host, Sink, SinkEvents, Source, SourceEvents } from './host.js';

export interface OpenStream {
  readonly id: number;
  readonly request: StreamRequest;
  readonly sink: Sink;
}

export function stopFromOutside(sink: Sink): Promise<number> {
  sink.hurry();
  return sink.stop();
}

/** Every stream and recording of a player, whichever connection opened it, and the limits that they share. */
export class Streams {
  readonly #host: Host;
  readonly #limits: Limits;
  readonly #onClose: () => void;
  readonly #open = new Map<number, OpenStream>();
  readonly #recordings = new Map<number, { request: RecordRequest; source: Source }>();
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

  open(client: number, request: StreamRequest, events: SinkEvents): OpenStream {
    this.#checkRoom(request);
    const limits = this.#limits;
    const id = ++this.#lastId;
    const share = { client, maxMixLoad: limits.maxMixLoad };
    const sink = this.#host.openSink(
      { ...request, share },
      {
        onChange: events.onChange,
        onClose: (reason, frames) => {
          this.#open.delete(id);
          this.#bufferBytes -= request.bufferBytes;
          events.onClose(reason === 'stopped' ? (this.#shutdown ?? reason) : reason, frames);
          this.#onClose();
        },
      },
    );
    const stream = { id, request, sink };
    this.#open.set(id, stream);
    this.#bufferBytes += request.bufferBytes;
    return stream;
  }

  record(request: RecordRequest, events: SourceEvents): Source {
    const limits = this.#limits;
    this.#checkRoom(request);
    if (this.#recordings.size >= (limits.maxRecordings ?? Infinity))
      throw limitError(
        limits,
        'maxRecordings',
        `That would make ${this.#recordings.size + 1} recordings`,
      );

    const id = ++this.#lastId;
    const source = this.#host.openSource(request, {
      onChange: events.onChange,
      onClose: (...outcome) => {
        this.#recordings.delete(id);
        this.#bufferBytes -= request.bufferBytes;
        events.onClose(...outcome);
        this.#onClose();
      },
    });
    this.#recordings.set(id, { request, source });
    this.#bufferBytes += request.bufferBytes;
    return source;
  }

  /** The stream with an id, or all: the newest first, so that no member of a queue gets its turn. */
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
    return [...this.#open.values()].map(({ id, request: { name, format, queue }, sink }) => {
      const { heardFrames, report } = sink;
      return {
        id,
        name,
        format,
        state: report.state,
        position: positionAt(heardFrames, format.rate),
        bufferedMs: positionAt(Math.max(sink.endFrames - heardFrames, 0), format.rate).ms,
        level: sink.level,
        volume: sink.volume,
        queue: queue && printable(queue),
        underruns: report.underruns,
        headers: sink.headerCount,
      };
    });
  }

  recordingStatus(): RecordingStatus[] {
    return [...this.#recordings].map(([id, { request, source }]) => ({
      id,
      name: request.name,
      format: request.format,
      from: request.from ?? 'microphone',
      device: printable(source.deviceName),
      cancelEcho: request.cancelEcho === true,
      state: source.isRecording ? 'recording' : 'waiting',
      position: positionAt(source.recordedFrames, request.format.rate),
      lost: positionAt(source.lostFrames, request.format.rate),
    }));
  }

  /** Stops every stream and recording, and has each fail with `reason`. */
  async shutDown(reason: WavepipeError): Promise<void> {
    this.#shutdown = reason;
    const recordings = [...this.#recordings.values()].map(({ source }) => source.abort(reason));
    await Promise.all([...this.select(undefined).map(stopFromOutside), ...recordings]);
  }

  #checkRoom({ bufferBytes }: Opening): void {
    const limits = this.#limits;
    const total = this.#bufferBytes + bufferBytes;
    if (this.#shutdown) throw this.#shutdown;
    if (this.size >= limits.maxStreams)
      throw limitError(limits, 'maxStreams', `That would make ${this.size + 1} streams`);
    if (total > limits.maxTotalBufferBytes)
      throw limitError(
        limits,
        'maxTotalBufferBytes',
        `The streams' buffers would take ${total} bytes`,
      );
  }
}
