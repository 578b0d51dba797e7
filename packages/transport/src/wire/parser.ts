import { limitError, type Limits } from './limits.js';
import { HEAD_BYTES, Type } from './protocol.js';

export interface MessageHandler {
  /** A message's header has been read. Throw to refuse the message before its payload arrives. */
  onHead?(type: number, stream: number, length: number): void;
  /**
   * Takes a piece of an Audio message as it arrives. The bytes are valid until the call returns.
   */
  onAudio(stream: number, bytes: Buffer): void;
  /** Takes a whole message of any other type, including types that are unknown. */
  onMessage(type: number, stream: number, payload: Buffer): void;
}

/** Splits a byte stream into messages. It buffers at most one control message, and never audio. */
export class Parser {
  /** How many whole messages have been read. */
  messageCount = 0;

  readonly #limits: Limits;
  readonly #handler: MessageHandler;
  #state: 'head' | 'audio' | 'control' = 'head';
  readonly #head = Buffer.alloc(HEAD_BYTES);
  #payload: Buffer | undefined;
  #type = 0;
  #stream = 0;
  /** The size of the part that is being read, and how much of it has come. */
  #length = HEAD_BYTES;
  #filled = 0;

  constructor(limits: Limits, handler: MessageHandler) {
    this.#limits = limits;
    this.#handler = handler;
  }

  get isMidMessage(): boolean {
    return this.#state !== 'head' || this.#filled > 0;
  }

  /**
   * Takes the next bytes, which may end anywhere. After it has thrown, the parser cannot be used.
   */
  push(chunk: Buffer): void {
    for (let at = 0; at < chunk.length;) {
      const end = Math.min(at + this.#length - this.#filled, chunk.length);
      switch (this.#state) {
        case 'head':
          this.#readHead(chunk, at, end);
          break;
        case 'audio':
          this.#readAudio(chunk.subarray(at, end));
          break;
        case 'control':
          this.#readControl(chunk.subarray(at, end));
          break;
      }
      at = end;
    }
  }

  #readHead(chunk: Buffer, start: number, end: number): void {
    if (end - start === HEAD_BYTES) return this.#begin(chunk, start);
    this.#filled += chunk.copy(this.#head, this.#filled, start, end);
    if (this.#filled === HEAD_BYTES) this.#begin(this.#head, 0);
  }

  #begin(head: Buffer, at: number): void {
    const length = head.readUInt32LE(at);
    this.#type = head.readUInt32LE(at + 4);
    this.#stream = head.readUInt32LE(at + 8);
    const isAudio = this.#type === Type.Audio;
    const limit = isAudio ? 'maxBlockBytes' : 'maxControlBytes';
    if (length > this.#limits[limit]) {
      throw limitError(
        this.#limits,
        limit,
        `A ${isAudio ? 'block' : 'control message'} claims ${length} bytes`,
      );
    }
    this.#handler.onHead?.(this.#type, this.#stream, length);

    this.#expect(isAudio ? 'audio' : 'control', length);
    if (length > 0) return;
    if (isAudio) this.#finish();
    else this.#readControl(Buffer.alloc(0));
  }

  #readAudio(bytes: Buffer): void {
    this.#filled += bytes.length;
    if (this.#filled === this.#length) this.#finish();
    this.#handler.onAudio(this.#stream, bytes);
  }

  #readControl(bytes: Buffer): void {
    let payload = bytes;
    if (bytes.length < this.#length) {
      payload = this.#payload ??= Buffer.alloc(this.#length);
      this.#filled += bytes.copy(payload, this.#filled);
      if (this.#filled < this.#length) return;
      this.#payload = undefined;
    }
    this.#finish();
    this.#handler.onMessage(this.#type, this.#stream, payload);
  }

  #finish(): void {
    this.messageCount++;
    this.#expect('head', HEAD_BYTES);
  }

  #expect(state: 'head' | 'audio' | 'control', length: number): void {
    this.#state = state;
    this.#length = length;
    this.#filled = 0;
  }
}
