import { isolated, monotonicMs, toWavepipeError, WavepipeError } from '@wavepipe/core';
import { DEFAULT_LIMITS, type Limits } from '../wire/limits.js';
import type { Link } from '../wire/link.js';
import { Parser } from '../wire/parser.js';
import {
  decodeFields,
  encodeMessage,
  type Feature,
  FEATURES,
  type Fields,
  fromWireError,
  isFields,
  MAGIC,
  type PlayerOrigin,
  PROTOCOL_VERSION,
  protocolError,
  Type,
  type Welcome,
} from '../wire/protocol.js';
import type { Guard } from '../wire/token.js';
import { Sender } from './sender.js';

/** The limits on what a player sends. The status of many streams can be very long. */
const INCOMING_LIMITS = { ...DEFAULT_LIMITS, maxControlBytes: 2 ** 26 };
const GREETING_TIMEOUT_MS = 8000;

/** Receives the messages of one stream number. Number 0 is the player itself. */
export interface Endpoint {
  receive(type: number, fields: Fields): void;
  /** Takes a piece of a recording's audio, which may end inside a frame. */
  receiveAudio?(bytes: Buffer): void;
  /** The connection has ended. */
  fail(error: WavepipeError): void;
}

/** The client end of the protocol. It greets the player, and routes messages to their endpoints. */
export class Connection {
  /** Where the player listens, unless it is in this process. */
  readonly address: string | undefined;
  readonly endpoints = new Map<number, Endpoint>();
  /** Resolves when the link has closed. */
  readonly closed: Promise<void>;
  /** The limits that the player stated in its greeting. */
  limits: Limits = DEFAULT_LIMITS;
  /** What to add to the player's clock to get ours. It is 0 unless the socket is forwarded. */
  clockOffsetMs = 0;
  /** Why the connection ended. */
  failure: WavepipeError | undefined;
  /** A player that quits fails its streams first, and ends the connection after its device closes. */
  isQuitting = false;
  sender: Sender;
  /** Whether the player already knows that this client belongs to the player's owner. */
  isOwner = false;
  origin: PlayerOrigin = {};
  #features: readonly unknown[] = [];

  readonly #link: Link;
  #holds = 0;
  #lastNumber = 0;

  /**
   * Greets the player. With a `guard`, both ends must prove that they can read the owner's token.
   */
  static async open(link: Link, address?: string, guard?: Guard): Promise<Connection> {
    const connection = new Connection(link, address);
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

  private constructor(link: Link, address: string | undefined) {
    this.address = address;
    this.#link = link;
    this.sender = new Sender(link, this.limits.maxBlockBytes);
    // Endpoints run the user's listeners. Messages are routed after parsing, each by itself, so
    // that a listener that throws is not taken for a protocol error and costs no other stream a
    // message.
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

  /** With `isUrgent`, the message overtakes any that the sender is holding back. */
  send(type: Type, stream: number, fields?: object, isUrgent = false): void {
    if (this.failure) return;
    const message = encodeMessage(type, stream, fields);
    if (isUrgent) this.#link.write(message);
    else this.sender.send(message);
  }

  has(feature: Feature): boolean {
    return this.#features.includes(feature);
  }

  /** Throws unless the player has a feature. */
  require(feature: Feature): void {
    if (this.has(feature)) return;
    throw new WavepipeError(
      'UNSUPPORTED_REQUEST',
      `The player that is running is too old to ${FEATURES[feature]}. Restart it: "wavepipe quit" ends it.`,
    );
  }

  /** Gives an endpoint a stream number. The process stays alive until it is removed. */
  addEndpoint(endpoint: Endpoint): number {
    this.endpoints.set(++this.#lastNumber, endpoint);
    this.hold(1);
    return this.#lastNumber;
  }

  removeEndpoint(number: number): void {
    if (this.endpoints.delete(number)) this.hold(-1);
  }

  /** Keeps the process alive from `hold(1)` to `hold(-1)`. */
  hold(change: 1 | -1): void {
    const wasHeld = this.#holds > 0;
    this.#holds += change;
    if (wasHeld !== this.#holds > 0) this.#link.setHeld(!wasHeld);
  }

  /** Closes the link, and fails every stream and request that is still open. */
  end(reason: WavepipeError): void {
    if (this.failure) return;
    this.failure = reason;
    this.#link.end();
    for (const endpoint of this.endpoints.values()) isolated(() => endpoint.fail(reason));
    this.endpoints.clear();
  }

  #route(type: number, stream: number, fields: Fields | Buffer): void {
    if (Buffer.isBuffer(fields)) return this.endpoints.get(stream)?.receiveAudio?.(fields);
    if (type === Type.Closed && isFields(fields.error))
      this.isQuitting ||= fields.error.code === 'PLAYER_GONE';
    if (type === Type.Error) this.end(fromWireError(fields));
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

  #adopt({ limits, clockMs, features, ...origin }: Welcome, sentAtMs: number): void {
    this.origin = origin;
    const nowMs = monotonicMs();
    const sharesOurClock = clockMs >= sentAtMs && clockMs <= nowMs;
    this.clockOffsetMs = sharesOurClock ? 0 : (sentAtMs + nowMs) / 2 - clockMs;
    this.#features = Array.isArray(features) ? features : [];
    this.limits = { ...DEFAULT_LIMITS, ...limits };
    this.sender = new Sender(this.#link, this.limits.maxBlockBytes);
  }
}
