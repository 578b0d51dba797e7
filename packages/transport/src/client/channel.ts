import { type Position, positionAt, WavepipeError } from '@wavepipe/core';
import {
  type Fields,
  fromWireError,
  Type,
  type WireClosed,
  type WireState,
} from '../wire/protocol.js';
import type { StreamRequest } from '../wire/stream-request.js';
import type { Connection } from './connection.js';
import { PositionTracker } from './position-tracker.js';
import { Requests } from './requests.js';

/** The requests that break a sound's motion. */
const BREAKS = ['pause', 'flush', 'stop', 'speed'];

export type Outcome = 'finished' | 'stopped' | WavepipeError;

export interface ChannelEvents {
  onState(state: WireState, previous: WireState | undefined): void;
  onClose(outcome: Outcome): void;
}

/** One stream on the wire, from the client's side: its credit, its requests and its end. */
export class Channel {
  state: WireState | undefined;
  /** Set once the stream is over. */
  outcome: Outcome | undefined;

  readonly #connection: Connection;
  readonly #number: number;
  readonly #rate: number;
  readonly #events: ChannelEvents;
  readonly #tracker: PositionTracker;
  readonly #requests = new Requests();
  readonly #closed: Promise<void>;
  #onClosed = () => {};
  #creditBytes: number;
  #isWatched = false;

  constructor(
    connection: Connection,
    number: number,
    request: StreamRequest,
    events: ChannelEvents,
  ) {
    const { bufferBytes, ...fields } = request;
    this.#connection = connection;
    this.#number = number;
    this.#rate = request.format.rate;
    this.#events = events;
    this.#tracker = new PositionTracker(request.format, connection.clockOffsetMs);
    this.#creditBytes = bufferBytes;
    this.#closed = new Promise((resolve) => (this.#onClosed = resolve));

    connection.endpoints.set(number, {
      receive: (type, message) => this.#receive(type, message),
      fail: ({ code, message }) =>
        // Closing the player stops its streams, even if it is too late to hear back.
        this.#close(
          code === 'CLOSED'
            ? 'stopped'
            : new WavepipeError(code, message, { position: this.#tracker.known }),
        ),
    });
    connection.hold(1);
    connection.send(Type.Open, number, fields);
  }

  get position(): Position {
    return this.#tracker.position;
  }

  /** The position as last reported or read, with no guess at what has been heard since. */
  get shownPosition(): Position {
    return this.#tracker.shown;
  }

  /** Sends as much as the credit allows, and says how many bytes that was. */
  write(bytes: Uint8Array): number {
    const credit = this.#creditBytes - this.#tracker.sentBytes;
    const piece = bytes.length <= credit ? bytes : bytes.subarray(0, credit);
    if (piece.length === 0 || this.outcome) return 0;
    this.#tracker.noteSent(piece.length);
    this.#connection.sender.sendAudio(this.#number, piece);
    return piece.length;
  }

  /** Asks for frequent state, which costs the player CPU that most streams can spare it. */
  watch(): void {
    if (!this.#isWatched) this.request('watch').catch(() => {});
    this.#isWatched = true;
  }

  end(): void {
    if (!this.outcome) this.#connection.send(Type.End, this.#number);
  }

  /** Once the stream is over, a request gives its last position, or its error. */
  async request(op: string, fields?: object): Promise<Position> {
    if (this.outcome instanceof Error) throw this.outcome;
    if (this.outcome) return this.position;
    const isBreak = BREAKS.includes(op);
    if (isBreak) this.#tracker.freeze();
    try {
      const result = await this.#requests.make((id) =>
        this.#connection.send(Type.Request, this.#number, { id, op, ...fields }),
      );
      const frames = Number(result.frames);
      this.#tracker.learn(frames);
      if (op !== 'stop') return positionAt(frames, this.#rate);
      // A player of the first release can answer just before it says that the stream has closed.
      await this.#closed;
      return this.#tracker.known;
    } finally {
      if (isBreak) this.#tracker.thaw();
    }
  }

  #receive(type: number, fields: Fields): void {
    if (type === Type.State) {
      const previous = this.state;
      const state = (this.state = fields as unknown as WireState);
      this.#creditBytes = state.credit;
      this.#tracker.update(state);
      this.#events.onState(state, previous);
    } else if (type === Type.Reply) {
      this.#requests.receive(fields, this.#tracker.known);
    } else if (type === Type.Closed) {
      const { reason, frames, error } = fields as unknown as WireClosed;
      this.#tracker.learn(frames);
      this.#close(
        reason === 'finished' || reason === 'stopped'
          ? reason
          : fromWireError(error, this.#tracker.known),
      );
    }
  }

  #close(outcome: Outcome): void {
    this.outcome = outcome;
    this.#tracker.stop();
    this.#onClosed();
    this.#connection.endpoints.delete(this.#number);
    this.#connection.hold(-1);
    this.#requests.settle(outcome instanceof Error ? outcome : { frames: this.position.frames });
    this.#events.onClose(outcome);
  }
}
