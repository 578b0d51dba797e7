import type { Link } from '../wire/link.js';
import { HEAD_BYTES, Type, writeHead } from '../wire/protocol.js';

const BATCH_BYTES = 256 * 1024;

/**
 * Writes a client's messages synchronously, since the event loop may be busy after the call. Audio
 * is copied, so the caller can reuse its buffer at once.
 */
export class Sender {
  readonly #link: Link;
  readonly #maxBlockBytes: number;
  #batch = Buffer.allocUnsafe(BATCH_BYTES);
  /**
   * The unsent bytes lie from `#start` to `#end`. The link may still be using those before them.
   */
  #start = 0;
  #end = 0;
  /** Messages that wait, in groups that are each released by a promise, in order. */
  readonly #held: { isReleased: boolean; readonly messages: Buffer[] }[] = [];

  constructor(link: Link, maxBlockBytes: number) {
    this.#link = link;
    this.#maxBlockBytes = maxBlockBytes;
  }

  send(message: Buffer): void {
    const group = this.#held.at(-1);
    if (group) group.messages.push(Buffer.from(message));
    else this.#link.write(message);
  }

  /** Holds back everything that is sent from now on, until the promise resolves. */
  holdUntil(released: Promise<unknown> | undefined): void {
    if (!released) return;
    const group = { isReleased: false, messages: [] };
    this.#held.push(group);
    void released.then(() => {
      group.isReleased = true;
      while (this.#held[0]?.isReleased)
        this.#link.write(Buffer.concat(this.#held.shift()!.messages));
    });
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
    this.send(bytes);
    if (this.#link.unsentBytes === 0) this.#start = this.#end = 0;
  }

  #startBatch(): void {
    this.#flush();
    if (this.#link.unsentBytes > 0) this.#batch = Buffer.allocUnsafe(BATCH_BYTES);
    this.#start = this.#end = 0;
  }
}
