import type { Link } from '../wire/link.js';

/**
 * What a player has to tell one client. Answers queue up. State does not: only the fact that it has
 * changed is kept, and the latest is sent when the link has room.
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

  /** What the client has not read, beyond what the system holds for it. */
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
