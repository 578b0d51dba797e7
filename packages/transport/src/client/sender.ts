import type { Link } from '../wire/link.js';
import { HEAD_BYTES, Type, writeHead } from '../wire/protocol.js';

const BATCH_BYTES = 256 * 1024;

/**
 * Writes a client's messages, each within the call, since the event loop may be busy from then on.
 * Audio is copied, so its buffer is the caller's again at once.
 */
export class Sender {
  readonly #link: Link;
  readonly #maxBlockBytes: number;
  #batch = Buffer.allocUnsafe(BATCH_BYTES);
  /** The batch holds unsent bytes from `#start` to `#end`. Those before may still be the link's. */
  #start = 0;
  #end = 0;

  constructor(link: Link, maxBlockBytes: number) {
    this.#link = link;
    this.#maxBlockBytes = maxBlockBytes;
  }

  send(message: Buffer): void {
    this.#link.write(message);
  }

  sendAudio(stream: number, bytes: Uint8Array): void {
    for (let at = 0; at < bytes.length;) {
      const wanted = Math.min(bytes.length - at, this.#maxBlockBytes, BATCH_BYTES - HEAD_BYTES);
      if (this.#end + HEAD_BYTES + wanted > BATCH_BYTES) this.#startBatch();
      writeHead(this.#batch, this.#end, wanted, Type.Audio, stream);
      this.#batch.set(
        wanted === bytes.length ? bytes : bytes.subarray(at, at + wanted),
        this.#end + HEAD_BYTES,
      );
      this.#end += HEAD_BYTES + wanted;
      at += wanted;
    }
    this.#flush();
  }

  #flush(): void {
    if (this.#start === this.#end) return;
    const bytes = this.#batch.subarray(this.#start, this.#end);
    this.#start = this.#end;
    this.#link.write(bytes);
    if (this.#link.unsentBytes === 0) this.#start = this.#end = 0;
  }

  #startBatch(): void {
    this.#flush();
    if (this.#link.unsentBytes > 0) this.#batch = Buffer.allocUnsafe(BATCH_BYTES);
    this.#start = this.#end = 0;
  }
}
