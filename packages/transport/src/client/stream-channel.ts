import { type CloseReason, type Position, positionAt, WavepipeError } from '@wavepipe/core';
import { bytesPerFrame, checkFormat, type Format, sameFormat } from '@wavepipe/pcm';
import { bufferBytesFor, type SoundRequest, type StreamRequest } from '../wire/options.js';
import {
  type Fields,
  fromWireError,
  Type,
  type WireClosed,
  type WireState,
} from '../wire/protocol.js';
import { type Op, type ParamsOf, specOf } from '../wire/requests.js';
import type { CallOrder } from './call-order.js';
import type { Connection } from './connection.js';
import { PositionTracker } from './position-tracker.js';
import { checkRequest, Requests } from './requests.js';

export interface ChannelEvents {
  onState(state: WireState, previous: WireState | undefined): void;
  onClose(outcome: CloseReason): void;
}

/**
 * The part of a `StreamChannel` that `play()` uses. `LegacySound` implements it for players of earlier
 * releases, whose protocol has only streams.
 */
export interface SoundChannel {
  readonly state: Pick<WireState, 'state' | 'frames' | 'skipped' | 'level' | 'due'> | undefined;
  readonly position: Pick<Position, 'frames'>;
  readonly outcome: CloseReason | undefined;
  /** Sets the format of the audio that is written next, and says how many frames there is credit for. */
  prepare(format: Format): number;
  write(bytes: Uint8Array): void;
  end(): void;
  watch(): void;
  /** A `flush` also cancels an `end`. If it came too late for that, the state is `ended` afterwards. */
  request<O extends Op<'stream'>>(op: O, params?: ParamsOf<'stream', O>): Promise<unknown>;
}

/** The client's side of one stream or sound on the wire: its credit, its requests and its end. */
export class StreamChannel implements SoundChannel {
  state: WireState | undefined;
  /** Set once the stream is over. */
  outcome: CloseReason | undefined;
  /** The format of the audio that is written next. A sound has none at first. */
  format: Format | undefined;

  readonly #connection: Connection;
  readonly #number: number;
  readonly #events: ChannelEvents;
  readonly #order: CallOrder | undefined;
  readonly #tracker: PositionTracker;
  readonly #requests: Requests<'stream'>;
  readonly #bufferMs: number;
  readonly #closed: Promise<void>;
  #onClosed = () => {};
  #bufferBytes = 0;
  #creditBytes = 0;
  #isWatched = false;

  constructor(
    connection: Connection,
    request: StreamRequest | SoundRequest,
    events: ChannelEvents,
    order?: CallOrder,
  ) {
    this.#connection = connection;
    this.#events = events;
    this.#order = order;
    this.#bufferMs = request.bufferMs;
    this.#tracker = new PositionTracker(connection.clockOffsetMs);
    this.#closed = new Promise((resolve) => (this.#onClosed = resolve));
    this.#number = connection.addEndpoint({
      receive: (type, message) => this.#receive(type, message),
      // Closing the player stops its streams, even if the player can no longer confirm that.
      fail: ({ code, message }) =>
        this.#close(
          code === 'CLOSED'
            ? 'stopped'
            : new WavepipeError(code, message, { position: this.#tracker.known }),
        ),
    });
    this.#requests = new Requests(connection, this.#number);

    connection.sender.holdUntil(order?.earlier);
    if ('format' in request) {
      const { bufferBytes, ...fields } = request;
      this.#adoptFormat(request.format, bufferBytes);
      connection.send(Type.Open, this.#number, fields);
    } else {
      connection.send(Type.Sound, this.#number, request);
    }
  }

  get position(): Position {
    return this.#tracker.position;
  }

  /** The position as it was last reported or read, without extrapolating it to now. */
  get shownPosition(): Position {
    return this.#tracker.shown;
  }

  prepare(format: Format): number {
    if (!this.format || !sameFormat(format, this.format)) {
      const { limits } = this.#connection;
      this.#adoptFormat(
        format,
        bufferBytesFor(checkFormat(format, limits), this.#bufferMs, limits),
      );
      this.#connection.send(Type.Format, this.#number, { format });
    }
    return Math.floor((this.#creditBytes - this.#tracker.sentBytes) / bytesPerFrame(format));
  }

  /** Sends as much as there is credit for, and says how many bytes that was. */
  write(bytes: Uint8Array): number {
    const credit = this.#creditBytes - this.#tracker.sentBytes;
    const piece = bytes.length <= credit ? bytes : bytes.subarray(0, credit);
    if (piece.length === 0 || this.outcome) return 0;
    this.#tracker.noteSent(piece.length);
    this.#connection.sender.sendAudio(this.#number, piece);
    return piece.length;
  }

  /** Asks for more frequent reports. They cost the player CPU, so a stream asks only if it uses them. */
  watch(): void {
    if (!this.#isWatched) this.request('watch').catch(() => {});
    this.#isWatched = true;
  }

  end(): void {
    if (!this.outcome) this.#connection.send(Type.End, this.#number);
  }

  /** Once the stream is over, a request gives its last position, or its error. */
  async request<O extends Op<'stream'>>(op: O, params?: ParamsOf<'stream', O>): Promise<Position> {
    checkRequest(this.#connection, 'stream', op, params);
    if (this.outcome instanceof Error) throw this.outcome;
    if (this.outcome) return this.position;
    const { freezesPosition } = specOf('stream', op)!;
    if (freezesPosition) this.#tracker.freeze();
    try {
      const { frames } = await this.#requests.send<Op<'stream'>>(op, params);
      this.#tracker.learn(frames);
      if (op !== 'stop') return positionAt(frames, this.#tracker.rate);
      // A player of the first release can answer just before it says that the stream has closed.
      await this.#closed;
      return this.#tracker.known;
    } finally {
      if (freezesPosition) this.#tracker.thaw();
    }
  }

  /**
   * A new format may need a larger buffer, and never gets a smaller one. The client computes the size
   * as the player does, so it can add the extra credit without waiting for the player's report.
   */
  #adoptFormat(format: Format, bufferBytes: number): void {
    this.format = format;
    this.#tracker.setFormat(format);
    this.#creditBytes += Math.max(bufferBytes - this.#bufferBytes, 0);
    this.#bufferBytes = Math.max(bufferBytes, this.#bufferBytes);
  }

  #receive(type: number, fields: Fields): void {
    if (type === Type.State) {
      const previous = this.state;
      const state = (this.state = fields as unknown as WireState);
      // A state that was sent before the latest format arrived has too little credit.
      this.#creditBytes = Math.max(this.#creditBytes, state.credit);
      this.#tracker.update(state);
      this.#order?.finish();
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

  #close(outcome: CloseReason): void {
    this.outcome = outcome;
    this.#tracker.stop();
    this.#order?.finish();
    this.#onClosed();
    this.#connection.removeEndpoint(this.#number);
    this.#requests.settle(outcome instanceof Error ? outcome : { frames: this.position.frames });
    this.#events.onClose(outcome);
  }
}
