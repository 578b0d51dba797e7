import type { RecordedPiece, WavepipeError } from '@wavepipe/core';
import { bytesPerFrame } from '@wavepipe/pcm';
import {
  encodeMessage,
  type Fields,
  HEAD_BYTES,
  Type,
  type WireStamp,
  writeHead,
} from '../wire/protocol.js';
import type { RecordRequest } from '../wire/options.js';
import { answer, type Handlers } from '../wire/requests.js';
import type { Recorder } from './host.js';
import type { Outbox } from './outbox.js';
import type { StreamRegistry } from './stream-registry.js';

/**
 * The most audio that is sent at a time. The rest waits in its headers until the socket has room.
 */
const TURN_BYTES = 32 * 1024;
/** A new timestamp is sent when the last one would put a frame's time this far off. */
const MAX_STAMP_ERROR_MS = 0.25;

const HANDLERS: Handlers<'recording', Recorder> = {
  stop: async (recorder) => ({ frames: await recorder.stop() }),
};

/** The player's side of one recording on the wire. Its audio is sent when the link has room. */
export class RecordingChannel {
  readonly recorder: Recorder;

  readonly #number: number;
  readonly #outbox: Outbox;
  readonly #rate: number;
  readonly #frameBytes: number;
  #stamp: WireStamp | undefined;
  #sentFrames = 0;
  #hasSaidSilent = false;

  constructor(
    number: number,
    request: RecordRequest,
    streams: StreamRegistry,
    outbox: Outbox,
    onClose: (reason: 'stopped' | WavepipeError, frames: number, lost: number) => void,
  ) {
    this.#number = number;
    this.#outbox = outbox;
    this.#rate = request.format.rate;
    this.#frameBytes = bytesPerFrame(request.format);
    this.recorder = streams.record(request, { onChange: this.#noteChange, onClose });
  }

  answer(request: Fields): Promise<unknown> {
    return answer('recording', HANDLERS, this.recorder, request);
  }

  /** Call when the client has gone. */
  abandon(): void {
    void this.recorder.abort('stopped');
  }

  readonly #noteChange = () => this.#outbox.noteChange(this.#encode);

  readonly #encode = (): Buffer => {
    const messages: Buffer[] = [];
    let room = TURN_BYTES;
    for (let piece; room > 0 && (piece = this.recorder.take(room)); room -= piece.bytes.length) {
      if (this.#needsStamp(piece)) {
        this.#stamp = { frames: this.#sentFrames, atMs: piece.atMs, lost: piece.lostFrames };
        messages.push(encodeMessage(Type.Stamp, this.#number, this.#stamp));
      }
      const message = Buffer.allocUnsafe(HEAD_BYTES + piece.bytes.length);
      writeHead(message, 0, piece.bytes.length, Type.Audio, this.#number);
      // `fill` is a plain memcpy. `set` copies shared memory byte by byte unless both are aligned.
      messages.push(message.fill(piece.bytes, HEAD_BYTES));
      this.#sentFrames += piece.bytes.length / this.#frameBytes;
    }
    if (room <= 0) queueMicrotask(this.#noteChange);
    if (!this.#hasSaidSilent && this.recorder.isSilent) {
      this.#hasSaidSilent = true;
      messages.push(encodeMessage(Type.Silent, this.#number));
    }
    return messages.length === 1 ? messages[0]! : Buffer.concat(messages);
  };

  #needsStamp({ atMs, lostFrames }: RecordedPiece): boolean {
    const stamp = this.#stamp;
    if (!stamp || stamp.lost !== lostFrames) return true;
    const dueMs = stamp.atMs + ((this.#sentFrames - stamp.frames) * 1000) / this.#rate;
    return Math.abs(atMs - dueMs) > MAX_STAMP_ERROR_MS;
  }
}
