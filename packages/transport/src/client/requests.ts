import type { Position, WavepipeError } from '@wavepipe/core';
import { type Fields, fromWireError, isFields, Type } from '../wire/protocol.js';
import {
  checkParams,
  type Op,
  type ParamsOf,
  type ResultOf,
  type Scope,
  specOf,
} from '../wire/requests.js';
import type { Connection } from './connection.js';

/** Throws if a request's parameters are wrong, or if the player is too old for it. */
export function checkRequest(
  connection: Connection,
  scope: Scope,
  op: string,
  params?: object,
): void {
  checkParams(scope, op, params);
  const { feature } = specOf(scope, op)!;
  if (feature) connection.require(feature);
}

/** Sends the requests of one stream, one recording or the player, and matches the replies to them. */
export class Requests<S extends Scope> {
  readonly #connection: Connection;
  readonly #number: number;
  readonly #pending = new Map<
    unknown,
    { resolve(result: unknown): void; reject(error: WavepipeError): void }
  >();
  #lastId = 0;

  constructor(connection: Connection, number: number) {
    this.#connection = connection;
    this.#number = number;
  }

  send<O extends Op<S>>(op: O, params?: ParamsOf<S, O>, isUrgent = false): Promise<ResultOf<S, O>> {
    return new Promise((resolve, reject) => {
      const id = ++this.#lastId;
      this.#pending.set(id, { resolve: resolve as (result: unknown) => void, reject });
      this.#connection.send(Type.Request, this.#number, { id, op, ...params }, isUrgent);
    });
  }

  receive({ id, result, error }: Fields, position?: Position): void {
    const request = this.#pending.get(id);
    this.#pending.delete(id);
    if (isFields(result)) request?.resolve(result);
    else request?.reject(fromWireError(error, position));
  }

  /** Settles all pending requests, for when no reply will come. */
  settle(outcome: Fields | WavepipeError): void {
    for (const request of this.#pending.values()) {
      if (outcome instanceof Error) request.reject(outcome as WavepipeError);
      else request.resolve(outcome);
    }
    this.#pending.clear();
  }
}
