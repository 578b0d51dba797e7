import { toWavepipeError, WavepipeError } from '@wavepipe/core';
import { type Format, sameFormat } from '@wavepipe/pcm';
import type { LocalSocket } from '../local/local-socket.js';
import { socketLink } from '../wire/link.js';
import { checkSoundRequest } from '../wire/options.js';
import type { Client, ClientContext } from './session.js';
import type { OpenStream } from './stream-registry.js';

/**
 * How much a client may send between two pieces of audio. It leaves room for tags and cover art.
 */
const MAX_BYTES_WITHOUT_AUDIO = 8 * 2 ** 20;

/**
 * A connection that sends plain WAV. The socket paces it, and it plays to its end even if the
 * sender leaves.
 */
export class WavSession implements Client {
  readonly #socket: LocalSocket;
  readonly #context: ClientContext;
  #stream: OpenStream | undefined;
  #format: Format | undefined;
  #sentBytes = 0;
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
    void this.#stream?.sink.stop();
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
          'More than 8 MiB of the input was not audio, which is past the limit.',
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
      this.#stream?.sink.end();
    }
  }

  async #begin(format: Format): Promise<void> {
    const { id, limits, streams, onGreeted } = this.#context;
    onGreeted();
    if (this.#format && sameFormat(format, this.#format)) return;
    // Each format costs the audio thread some work, so only one change at a time may be unheard.
    const isSettled = () => (this.#stream?.sink.formatChangeFrames ?? Infinity) === Infinity;
    if (!(await this.#until(isSettled))) return;

    this.#stream ??= streams.open(id, checkSoundRequest({ name: 'wav' }, limits), {
      onChange: () => this.#wake(),
      onClose: (reason) => {
        if (reason !== 'finished') this.drop(reason === 'stopped' ? undefined : reason);
      },
    });
    this.#stream.setFormat((this.#format = format));
  }

  async #write(bytes: Uint8Array): Promise<void> {
    const sink = this.#stream?.sink;
    this.#bytesWithoutAudio = 0;
    for (let at = 0; sink && at < bytes.length;) {
      if (!(await this.#until(() => sink.creditBytes > this.#sentBytes))) return;
      const piece = bytes.subarray(at, at + sink.creditBytes - this.#sentBytes);
      sink.write(piece);
      this.#sentBytes += piece.length;
      at += piece.length;
    }
  }

  /** Waits for a condition, and says whether the session is still there. */
  async #until(isMet: () => boolean): Promise<boolean> {
    while (!this.#isGone && !isMet()) await new Promise<void>((resolve) => (this.#wake = resolve));
    return !this.#isGone;
  }
}
