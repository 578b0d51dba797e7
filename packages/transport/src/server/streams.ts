import { positionAt, printable, quote, WavepipeError } from '@wavepipe/core';
import { limitError, type Limits } from '../wire/limits.js';
import type { StreamStatus } from '../wire/protocol.js';
import type { StreamRequest } from '../wire/stream-request.js';
import type { Host, Sink, SinkEvents } from './host.js';

export interface OpenStream {
  readonly id: number;
  readonly request: StreamRequest;
  readonly sink: Sink;
}

export function stopFromOutside(sink: Sink): Promise<number> {
  sink.hurry();
  return sink.stop();
}

/** Every stream of a player, whichever connection opened it, and the limits that they share. */
export class Streams {
  readonly #host: Host;
  readonly #limits: Limits;
  readonly #onClose: () => void;
  readonly #open = new Map<number, OpenStream>();
  #lastId = 0;
  #bufferBytes = 0;
  #shutdown: WavepipeError | undefined;

  constructor(host: Host, limits: Limits, onClose: () => void) {
    this.#host = host;
    this.#limits = limits;
    this.#onClose = onClose;
  }

  get size(): number {
    return this.#open.size;
  }

  open(client: number, request: StreamRequest, events: SinkEvents): OpenStream {
    const limits = this.#limits;
    const total = this.#bufferBytes + request.bufferBytes;
    if (this.#shutdown) throw this.#shutdown;
    if (this.size >= limits.maxStreams)
      throw limitError(limits, 'maxStreams', `That would make ${this.size + 1} streams`);
    if (total > limits.maxTotalBufferBytes) {
      throw limitError(
        limits,
        'maxTotalBufferBytes',
        `The streams' buffers would take ${total} bytes`,
      );
    }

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
    this.#bufferBytes = total;
    return stream;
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

  /** Stops every stream, and has each fail with `reason`. */
  async shutDown(reason: WavepipeError): Promise<void> {
    this.#shutdown = reason;
    await Promise.all(this.select(undefined).map(stopFromOutside));
  }
}
