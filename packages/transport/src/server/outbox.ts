import type { Link } from '../wire/link.js';

/**
 * The messages for one client. Replies are queued. State is not: only the fact that it has changed
 * is kept, and the latest state is encoded when the link has room. So a client that never reads
 * costs no memory for state.
 */
export class Outbox {
  readonly #link: Link;
  readonly #changed = new Set<() => Buffer>();
  #messages: Buffer[] = [];
  #queuedBytes = 0;
  #isDue = false;

  constructor(link: Link) {
    this.#link = link;
  }

  /** The bytes that the client has not read, not counting those in the system's socket buffer. */
  get unreadBytes(): number {
    return this.#queuedBytes + this.#link.unsentBytes;
  }

  send(message: Buffer): void {
    this.#messages.push(message);
    this.#queuedBytes += message.length;
    this.#schedule();
  }

  noteChange(encode: () => Buffer): void {
    this.#changed.add(encode);
    this.#schedule();
  }

  /** Sends a changed state now, ahead of a message that must not overtake it. */
  sendIfChanged(encode: () => Buffer): void {
    if (this.#changed.delete(encode)) this.send(encode());
  }

  flush(): void {
    this.#isDue = false;
    if (this.#link.unsentBytes === 0) {
      for (const encode of this.#changed) this.#messages.push(encode());
      this.#changed.clear();
    }
    const messages = this.#messages;
    this.#messages = [];
    this.#queuedBytes = 0;
    const bytes = messages.length === 1 ? messages[0]! : Buffer.concat(messages);
    if (bytes.length > 0) this.#link.write(bytes);
  }

  /** Sends the queued answers and a last message, and closes the link. */
  end(last: Buffer): void {
    this.#changed.clear();
    this.#messages.push(last);
    this.flush();
    this.#link.end();
  }

  #schedule(): void {
    if (!this.#isDue) process.nextTick(() => this.flush());
    this.#isDue = true;
  }
}
