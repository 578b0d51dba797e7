import { monotonicMs, quote, WavepipeError } from '@wavepipe/core';
import type { Limits } from '../wire/limits.js';
import {
  encodeMessage,
  type Feature,
  FEATURES,
  type Fields,
  PROTOCOL_VERSION,
  protocolError,
  Type,
  type Welcome,
} from '../wire/protocol.js';
import type { Guard } from '../wire/token.js';
import type { Host } from './host.js';

/** The player's side of the opening exchange. */
export class Greeting {
  /** The message that must come next; undefined once the client is welcome. */
  expected: Type.Hello | Type.Proof | undefined = Type.Hello;

  readonly #host: Host;
  readonly #limits: Limits;
  readonly #guard: Guard | undefined;
  #version = 0;
  #nonces: [client: string, player: string] = ['', ''];

  constructor({ host, limits, guard }: { host: Host; limits: Limits; guard?: Guard }) {
    this.#host = host;
    this.#limits = limits;
    this.#guard = guard;
  }

  checkType(type: number): void {
    if (type !== this.expected)
      throw protocolError(`it must first send ${this.expected === Type.Hello ? 'HELLO' : 'PROOF'}`);
  }

  /** Returns the answer to the expected message. */
  receive(fields: Fields): Buffer {
    const guard = this.#guard;
    if (this.expected === Type.Hello) {
      const { version, nonce } = fields;
      if (typeof version !== 'number' || !Number.isInteger(version) || version < 1) {
        throw new WavepipeError(
          'UNSUPPORTED_VERSION',
          `This player speaks protocol version ${PROTOCOL_VERSION}, not ${quote(version, 20)}.`,
        );
      }
      this.#version = Math.min(version, PROTOCOL_VERSION);
      if (!guard) return this.#welcome();
      if (typeof nonce !== 'string' || !/^\w{16,128}$/.test(nonce)) throw this.#refusal();
      this.#nonces = [nonce, guard.nonce()];
      this.expected = Type.Proof;
      return encodeMessage(Type.Challenge, 0, {
        nonce: this.#nonces[1],
        proof: guard.prove('player', ...this.#nonces),
      });
    }
    if (!guard?.verify(fields.proof, 'client', ...this.#nonces)) throw this.#refusal();
    return this.#welcome();
  }

  #welcome(): Buffer {
    this.expected = undefined;
    const welcome: Welcome = {
      version: this.#version,
      clockMs: monotonicMs(),
      limits: this.#limits,
      features: Object.keys(FEATURES) as Feature[],
      release: this.#host.version,
      ...this.#host.origin?.(),
    };
    return encodeMessage(Type.Welcome, 0, welcome);
  }

  #refusal(): WavepipeError {
    return new WavepipeError(
      'SOCKET_ACCESS',
      "This player takes only clients that prove they can read its owner's token.",
    );
  }
}
