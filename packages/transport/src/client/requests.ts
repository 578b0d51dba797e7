import type { Position, WavepipeError } from '@wavepipe/core';
import { type Fields, fromWireError, isFields } from '../wire/protocol.js';

/** The requests, of a stream or of the player, that await their replies. */
export class Requests {
  readonly #pending = new Map<
    unknown,
    { resolve(result: Fields): void; reject(error: WavepipeError): void }
  >();
  #lastId = 0;

  get size(): number {
    return this.#pending.size;
  }

  /** `send` is given the request's id. */
  make(send: (id: number) => void): Promise<Fields> {
    return new Promise((resolve, reject) => {
      this.#pending.set(++this.#lastId, { resolve, reject });
      send(this.#lastId);
    });
  }

  receive({ id, result, error }: Fields, position?: Position): void {
    const request = this.#pending.get(id);
    this.#pending.delete(id);
    if (isFields(result)) request?.resolve(result);
    else request?.reject(fromWireError(error, position));
  }

  /** Settles them all, when no reply will come. */
  settle(outcome: Fields | WavepipeError): void {
    for (const request of this.#pending.values()) {
      if (outcome instanceof Error) request.reject(outcome as WavepipeError);
      else request.resolve(outcome);
    }
    this.#pending.clear();
  }
}
