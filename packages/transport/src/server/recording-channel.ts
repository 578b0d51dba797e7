import type { RecordedPiece, WavepipeError } from '@wavepipe/core';
import { bytesPerFrame } from '@wavepipe/pcm';
import { encodeMessage, HEAD_BYTES, Type, type WireStamp, writeHead } from '../wire/protocol.js';
import type { RecordRequest } from '../wire/stream-request.js';
import type { Source } from './host.js';
import type { Outbox } from './outbox.js';
import type { Streams } from './streams.js';

/** The most that is sent in one turn. The rest waits in the headers until the socket has room. */
const TURN_BYTES = 32 * 1024;
/** A new stamp is sent when the last would date a frame this far off. */
const MAX_STAMP_ERROR_MS = 0.25;

/** One recording on the wire, from the player's side. Like state, audio is sent when the link has room. */
export class RecordingChannel {
  readonly source: Source;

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
    streams: Streams,
    outbox: Outbox,
    onClose: (reason: 'stopped' | WavepipeError, frames: number, lost: number) => void,
  ) {
    this.#number = number;
    this.#outbox = outbox;
    this.#rate = request.format.rate;
    this.#frameBytes = bytesPerFrame(request.format);
    this.source = streams.record(request, { onChange: this.#noteChange, onClose });
  }

  readonly #noteChange = () => this.#outbox.noteChange(this.#encode);

  readonly #encode = (): Buffer => {
    const messages: Buffer[] = [];
    let room = TURN_BYTES;
    for (let piece; room > 0 && (piece = this.source.take(room)); room -= piece.bytes.length) {
      if (this.#needsStamp(piece)) {
        this.#stamp = { frames: this.#sentFrames, atMs: piece.atMs, lost: piece.lostFrames };
        messages.push(encodeMessage(Type.Stamp, this.#number, this.#stamp));
      }
      const message = Buffer.allocUnsafe(HEAD_BYTES + piece.bytes.length);
      writeHead(message, 0, piece.bytes.length, Type.Audio, this.#number);
      // `fill` is a plain memcpy. `set` goes byte by byte out of shared memory, unless both are aligned.
      messages.push(message.fill(piece.bytes, HEAD_BYTES));
      this.#sentFrames += piece.bytes.length / this.#frameBytes;
    }
    if (room <= 0) queueMicrotask(this.#noteChange);
    if (!this.#hasSaidSilent && this.source.isSilent) {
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
