import { isolated, monotonicMs, toWavepipeError, WavepipeError } from '@wavepipe/core';
import { DEFAULT_LIMITS, type Limits } from '../wire/limits.js';
import type { Link } from '../wire/link.js';
import { Parser } from '../wire/parser.js';
import {
  decodeFields,
  encodeMessage,
  type Feature,
  type Fields,
  fromWireError,
  MAGIC,
  PROTOCOL_VERSION,
  protocolError,
  Type,
  type Welcome,
} from '../wire/protocol.js';
import type { Guard } from '../wire/token.js';
import { Sender } from './sender.js';

/** A status of many streams is the longest thing that a player says. */
const INCOMING_LIMITS = { ...DEFAULT_LIMITS, maxControlBytes: 2 ** 26 };
const GREETING_TIMEOUT_MS = 8000;

/** Whoever a stream number stands for. Number 0 is the player itself. */
export interface Endpoint {
  receive(type: number, fields: Fields): void;
  /** A piece of a recording, cut anywhere. */
  receiveAudio?(bytes: Buffer): void;
  /** The connection has ended. */
  fail(error: WavepipeError): void;
}

/** The client end of the protocol: greets the player, and routes what it says. */
export class Connection {
  readonly endpoints = new Map<number, Endpoint>();
  /** Resolves when the link has closed. */
  readonly closed: Promise<void>;
  /** The player's. */
  limits: Limits = DEFAULT_LIMITS;
  /** What to add to the player's clock to get ours. It is 0 unless the socket is forwarded. */
  clockOffsetMs = 0;
  /** Why the connection ended. */
  failure: WavepipeError | undefined;
  sender: Sender;
  /** Whether the player knows, with no more proof, that this client is its owner's. */
  isOwner = false;
  #features: readonly unknown[] = [];

  readonly #link: Link;
  #holds = 0;

  /** With a guard, the player must prove itself, and be given proof. */
  static async open(link: Link, guard?: Guard): Promise<Connection> {
    const connection = new Connection(link);
    const silence = new WavepipeError(
      'SOCKET_TIMEOUT',
      'The socket is open, but no player answers on it.',
    );
    const timer = setTimeout(() => connection.end(silence), GREETING_TIMEOUT_MS);
    try {
      await connection.#greet(guard);
    } finally {
      clearTimeout(timer);
    }
    link.setHeld(false);
    connection.isOwner = link.isDirect === true || guard !== undefined;
    return connection;
  }

  private constructor(link: Link) {
    this.#link = link;
    this.sender = new Sender(link, this.limits.maxBlockBytes);
    // What an endpoint does runs the user's listeners, whose faults are not the player's, and must
    // not cost another endpoint its messages.
    const messages: [number, number, Fields | Buffer][] = [];
    const parser = new Parser(INCOMING_LIMITS, {
      onAudio: (stream, bytes) => void messages.push([Type.Audio, stream, bytes]),
      onMessage(type, stream, payload) {
        if (type in Type) messages.push([type, stream, decodeFields(payload)]);
      },
    });
    const onData = (bytes: Buffer) => {
      let fault: unknown;
      try {
        if (!this.failure) parser.push(bytes);
      } catch (error) {
        fault = error;
      }
      for (const message of messages.splice(0)) isolated(() => this.#route(...message));
      if (fault) this.end(toWavepipeError(fault));
    };
    this.closed = new Promise((resolve) => {
      const onClose = () => {
        this.end(
          new WavepipeError(
            'PLAYER_GONE',
            'The player has gone. Connect again to start a new one.',
          ),
        );
        resolve();
      };
      link.start({ onData, onClose });
    });
  }

  send(type: Type, stream: number, fields?: object): void {
    if (!this.failure) this.sender.send(encodeMessage(type, stream, fields));
  }

  /** Throws unless the player has a feature. One that is too old would pass over it in silence. */
  require(feature: Feature, what: string): void {
    if (this.#features.includes(feature)) return;
    throw new WavepipeError(
      'UNSUPPORTED_REQUEST',
      `The player that is running is too old to ${what}. Restart it: "wavepipe quit" ends it.`,
    );
  }

  /** Keeps the process alive from `hold(1)` to `hold(-1)`. */
  hold(change: 1 | -1): void {
    const wasHeld = this.#holds > 0;
    this.#holds += change;
    if (wasHeld !== this.#holds > 0) this.#link.setHeld(!wasHeld);
  }

  /** Closes, and fails whatever is still open. */
  end(reason: WavepipeError): void {
    if (this.failure) return;
    this.failure = reason;
    this.#link.end();
    for (const endpoint of this.endpoints.values()) isolated(() => endpoint.fail(reason));
    this.endpoints.clear();
  }

  #route(type: number, stream: number, fields: Fields | Buffer): void {
    if (Buffer.isBuffer(fields)) this.endpoints.get(stream)?.receiveAudio?.(fields);
    else if (type === Type.Error) this.end(fromWireError(fields));
    else this.endpoints.get(stream)?.receive(type, fields);
  }

  #greet(guard: Guard | undefined): Promise<void> {
    const nonce = guard?.nonce() ?? '';
    let isProven = !guard;
    let sentAtMs = monotonicMs();
    const impostor = new WavepipeError(
      'SOCKET_ACCESS',
      'The server cannot prove that it is a player of yours: it does not have your token.',
    );

    return new Promise((resolve, fail) => {
      const receive = (type: number, fields: Fields) => {
        if (type === Type.Challenge && guard) {
          const theirs = String(fields.nonce);
          isProven = guard.verify(fields.proof, 'player', nonce, theirs);
          if (!isProven) return this.end(impostor);
          sentAtMs = monotonicMs();
          this.send(Type.Proof, 0, { proof: guard.prove('client', nonce, theirs) });
        } else if (type === Type.Welcome) {
          if (!isProven) return this.end(impostor);
          if (fields.version !== PROTOCOL_VERSION)
            return this.end(protocolError('it chose a version that was not offered'));
          this.#adopt(fields as unknown as Welcome, sentAtMs);
          resolve();
        }
      };
      this.endpoints.set(0, { receive, fail });
      const hello = encodeMessage(Type.Hello, 0, {
        version: PROTOCOL_VERSION,
        nonce: nonce || undefined,
      });
      this.sender.send(Buffer.concat([MAGIC, hello]));
    });
  }

  #adopt({ limits, clockMs, features }: Welcome, sentAtMs: number): void {
    const nowMs = monotonicMs();
    const sharesOurClock = clockMs >= sentAtMs && clockMs <= nowMs;
    this.clockOffsetMs = sharesOurClock ? 0 : (sentAtMs + nowMs) / 2 - clockMs;
    this.#features = Array.isArray(features) ? features : [];
    this.limits = { ...DEFAULT_LIMITS, ...limits };
    this.sender = new Sender(this.#link, this.limits.maxBlockBytes);
  }
}
