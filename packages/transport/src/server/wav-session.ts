import { toWavepipeError, WavepipeError } from '@wavepipe/core';
import { type Format, sameFormat } from '@wavepipe/pcm';
import type { LocalSocket } from '../local/local-socket.js';
import { socketLink } from '../wire/link.js';
import { checkStreamRequest } from '../wire/stream-request.js';
import type { Sink } from './host.js';
import type { Client, ClientContext } from './session.js';

/** Room for tags and cover art between one piece of audio and the next. */
const MAX_BYTES_WITHOUT_AUDIO = 8 * 2 ** 20;
/** How many files of different formats may be lined up. */
const MAX_SINKS = 4;

let sessionCount = 0;

/** A connection that just sends WAV. It is paced by the socket, and plays to its end regardless. */
export class WavSession implements Client {
  readonly #socket: LocalSocket;
  readonly #context: ClientContext;
  readonly #queue = `wav-${process.pid}-${++sessionCount}`;
  readonly #sinks = new Set<Sink>();
  #current: { sink: Sink; format: Format; sentBytes: number } | undefined;
  #bytesWithoutAudio = 0;
  #wake = () => {};
  #isGone = false;

  constructor(socket: LocalSocket, context: ClientContext) {
    this.#socket = socket;
    this.#context = context;
    this.#play().then(
      () => this.#leave(),
      (error: unknown) => this.#leave(toWavepipeError(error)),
    );
  }

  drop(reason?: WavepipeError): void {
    for (const sink of this.#sinks) void sink.stop();
    this.#leave(reason);
  }

  #leave(reason?: WavepipeError): void {
    if (this.#isGone) return;
    this.#isGone = true;
    this.#wake();
    const link = socketLink(this.#socket);
    if (reason) link.write(Buffer.from(`wavepipe: ${reason.code}: ${reason.message}\n`));
    link.end();
    this.#context.onGone(reason);
  }

  async *#chunks(): AsyncGenerator<Buffer> {
    for await (const chunk of this.#socket.iterator({
      destroyOnReturn: false,
    }) as AsyncIterable<Buffer>) {
      if (this.#isGone) return;
      if (this.#bytesWithoutAudio > MAX_BYTES_WITHOUT_AUDIO) {
        throw new WavepipeError(
          'LIMIT_EXCEEDED',
          'More than 8 MiB came that was not audio, which is past the limit.',
        );
      }
      this.#bytesWithoutAudio += chunk.length;
      yield chunk;
    }
  }

  async #play(): Promise<void> {
    try {
      for await (const part of this.#context.host.readWav(this.#chunks(), this.#context.limits)) {
        if (part.type === 'format') await this.#begin(part.format);
        else if (part.type === 'audio') await this.#write(part.bytes);
      }
    } finally {
      this.#current?.sink.end();
    }
  }

  async #begin(format: Format): Promise<void> {
    this.#context.onGreeted();
    if (this.#current && sameFormat(format, this.#current.format)) return;
    this.#current?.sink.end();
    if (!(await this.#until(() => this.#sinks.size < MAX_SINKS))) return;

    const request = checkStreamRequest(
      { format, name: 'wav', queue: this.#queue },
      this.#context.limits,
    );
    const { sink } = this.#context.streams.open(this.#context.id, request, {
      onChange: () => this.#wake(),
      onClose: (reason) => {
        this.#sinks.delete(sink);
        if (reason !== 'finished') this.drop(reason === 'stopped' ? undefined : reason);
        this.#wake();
      },
    });
    this.#sinks.add(sink);
    this.#current = { sink, format, sentBytes: 0 };
  }

  async #write(bytes: Uint8Array): Promise<void> {
    const current = this.#current;
    this.#bytesWithoutAudio = 0;
    for (let at = 0; current && at < bytes.length;) {
      if (!(await this.#until(() => current.sink.creditBytes > current.sentBytes))) return;
      const piece = bytes.subarray(at, at + current.sink.creditBytes - current.sentBytes);
      current.sink.write(piece);
      current.sentBytes += piece.length;
      at += piece.length;
    }
  }

  /** Waits for a condition, and says whether the session is still there. */
  async #until(isMet: () => boolean): Promise<boolean> {
    while (!this.#isGone && !isMet()) await new Promise<void>((resolve) => (this.#wake = resolve));
    return !this.#isGone;
  }
}
