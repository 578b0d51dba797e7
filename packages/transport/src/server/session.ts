import { toWavepipeError, WavepipeError } from '@wavepipe/core';
import { limitError, type Limits } from '../wire/limits.js';
import type { Link } from '../wire/link.js';
import { Parser } from '../wire/parser.js';
import {
  decodeFields,
  encodeMessage,
  type Fields,
  MAGIC,
  protocolError,
  toWireError,
  Type,
  type WireClosed,
  type WireState,
} from '../wire/protocol.js';
import { checkRecordRequest, checkStreamRequest } from '../wire/stream-request.js';
import type { Guard } from '../wire/token.js';
import { ClientLimiter } from './client-limiter.js';
import { Greeting } from './greeting.js';
import { Outbox } from './outbox.js';
import type { Permit } from './permit.js';
import { RecordingChannel } from './recording-channel.js';
import { answerPlayer, answerRecording, answerStream, costOf, type Services } from './requests.js';
import { type OpenStream, stopFromOutside } from './streams.js';

/** A client that asks for this many streams in a row past a limit is not listening, and is dropped. */
const MAX_REFUSALS = 64;
/** Setting a stream up is work for the audio thread, so it counts as several messages. */
const OPEN_COST = 4;
/** A recording may open a device and start a thread. */
const RECORD_COST = 100;

/** A connection, of either kind, as the hub sees it. */
export interface Client {
  /** Says why, closes, and frees all that it held. */
  drop(reason: WavepipeError): void;
  noteDeviceChange?(): void;
}

export interface ClientContext extends Services {
  readonly id: number;
  readonly limits: Limits;
  readonly guard?: Guard;
  readonly permit: Permit;
  onGreeted(): void;
  /** Comes once. There is a reason if the client was dropped. */
  onGone(reason?: WavepipeError): void;
}

interface Channel extends OpenStream {
  readonly encodeState: () => Buffer;
  receivedBytes: number;
  hasEnded: boolean;
}

/** One connection that speaks the protocol. */
export class Session implements Client {
  readonly #context: ClientContext;
  readonly #parser: Parser;
  readonly #outbox: Outbox;
  readonly #limiter: ClientLimiter;
  readonly #greeting: Greeting;
  readonly #channels = new Map<number, Channel>();
  readonly #recordings = new Map<number, RecordingChannel>();
  /** The stream that the block being read is for. Audio for a closed one is passed over. */
  #receiving: Channel | undefined;
  #magicBytes = 0;
  #pendingRequests = 0;
  #refusals = 0;
  #isGone = false;

  constructor(link: Link, context: ClientContext) {
    this.#context = context;
    this.#outbox = new Outbox(link);
    this.#limiter = new ClientLimiter(context.limits, (error) => this.drop(error));
    this.#greeting = new Greeting(context.limits, context.guard);
    this.#parser = new Parser(context.limits, {
      onHead: (type, stream, length) => this.#onHead(type, stream, length),
      onAudio: (_, bytes) => this.#onAudio(bytes),
      onMessage: (type, stream, payload) => this.#onMessage(type, stream, payload),
    });
    link.start({
      onData: (bytes) => this.#onData(bytes),
      onDrain: () => this.#outbox.flush(),
      onClose: () => this.#leave(),
    });
  }

  drop(reason: WavepipeError): void {
    if (this.#isGone) return;
    this.#outbox.end(encodeMessage(Type.Error, 0, toWireError(reason)));
    this.#leave(reason);
  }

  noteDeviceChange(): void {
    if (!this.#greeting.expected) this.#outbox.noteChange(this.#encodeDevice);
  }

  readonly #encodeDevice = () => encodeMessage(Type.Device, 0, this.#context.host.device);

  #leave(reason?: WavepipeError): void {
    if (this.#isGone) return;
    this.#isGone = true;
    this.#limiter.stop();
    for (const { sink } of [...this.#channels.values()].toReversed()) void stopFromOutside(sink);
    for (const { source } of this.#recordings.values()) void source.abort('stopped');
    this.#context.onGone(reason);
  }

  #onData(bytes: Buffer): void {
    if (this.#isGone) return;
    try {
      let at = 0;
      for (; this.#magicBytes < MAGIC.length && at < bytes.length; at++) {
        if (bytes[at] !== MAGIC[this.#magicBytes++])
          throw protocolError('a connection starts with "WPIP" or a WAV header');
      }
      this.#parser.push(at === 0 ? bytes : bytes.subarray(at));
      if (this.#parser.isMidMessage) this.#limiter.awaitMessage(this.#parser.messageCount);
      else this.#limiter.noteWholeMessages();
    } catch (error) {
      this.drop(toWavepipeError(error));
    }
  }

  #onHead(type: number, stream: number, length: number): void {
    if (this.#greeting.expected) return this.#greeting.checkType(type);
    if (type !== Type.Audio || length === 0) return this.#limiter.charge(1);

    const channel = (this.#receiving = this.#channels.get(stream));
    if (!channel) return this.#limiter.charge(1 / 64);
    if (channel.hasEnded) throw protocolError('audio came after the end of its stream');
    const over = channel.receivedBytes + length - channel.sink.creditBytes;
    if (over > 0)
      throw new WavepipeError(
        'LIMIT_EXCEEDED',
        `A block overran its stream's credit by ${over} bytes.`,
      );
  }

  #onAudio(bytes: Buffer): void {
    if (!this.#receiving) return;
    this.#receiving.receivedBytes += bytes.length;
    this.#receiving.sink.write(bytes);
  }

  #onMessage(type: number, stream: number, payload: Buffer): void {
    if (this.#greeting.expected) {
      this.#outbox.send(this.#greeting.receive(decodeFields(payload)));
      if (!this.#greeting.expected) this.#context.onGreeted();
      return;
    }
    switch (type) {
      case Type.Open:
        return this.#admit(stream, OPEN_COST, decodeFields(payload), this.#open);
      case Type.Record:
        return this.#admit(stream, RECORD_COST, decodeFields(payload), this.#record);
      case Type.Credit:
        return this.#credit(stream, decodeFields(payload));
      case Type.End:
        return this.#end(stream);
      case Type.Request:
        return this.#request(stream, decodeFields(payload));
      default:
      // A newer client may say things that this player does not know.
    }
  }

  /** A stream or a recording that cannot be opened is closed with the reason. */
  #admit(
    stream: number,
    cost: number,
    fields: Fields,
    open: (stream: number, fields: Fields) => void,
  ): void {
    if (stream === 0 || this.#channels.has(stream) || this.#recordings.has(stream))
      throw protocolError(`stream number ${stream} is taken`);
    this.#limiter.charge(cost);
    try {
      open.call(this, stream, fields);
      this.#refusals = 0;
    } catch (cause) {
      const error = toWavepipeError(cause);
      if (error.code === 'LIMIT_EXCEEDED' && ++this.#refusals === MAX_REFUSALS) throw error;
      this.#sendClosed(stream, error, 0);
    }
  }

  #open(stream: number, fields: Fields): void {
    const encodeState = () => encodeMessage(Type.State, stream, stateOf(channel));
    const { id, limits, streams } = this.#context;
    const opened = streams.open(id, checkStreamRequest(fields, limits), {
      onChange: () =>
        this.#channels.get(stream) === channel && this.#outbox.noteChange(encodeState),
      onClose: (reason, frames) => {
        this.#outbox.sendIfChanged(encodeState);
        this.#channels.delete(stream);
        this.#sendClosed(stream, reason, frames);
      },
    });
    const channel: Channel = { ...opened, encodeState, receivedBytes: 0, hasEnded: false };
    this.#channels.set(stream, channel);
    this.#outbox.noteChange(encodeState);
  }

  #record(stream: number, fields: Fields): void {
    const { permit, limits, streams } = this.#context;
    permit.check();
    const request = checkRecordRequest(fields, limits);
    const recording = new RecordingChannel(stream, request, streams, this.#outbox, (...outcome) => {
      this.#recordings.delete(stream);
      this.#sendClosed(stream, ...outcome);
    });
    this.#recordings.set(stream, recording);
  }

  #credit(stream: number, { credit }: Fields): void {
    if (typeof credit !== 'number') throw protocolError('a credit is not a number');
    this.#recordings.get(stream)?.source.setCredit(credit);
  }

  #end(stream: number): void {
    const channel = this.#channels.get(stream);
    if (!channel) return;
    channel.hasEnded = true;
    channel.sink.end();
  }

  #request(stream: number, request: Fields): void {
    const { limits } = this.#context;
    const { id } = request;
    if (typeof id !== 'number') throw protocolError('a request has no id');
    if (++this.#pendingRequests > limits.maxPendingRequests) {
      throw limitError(
        limits,
        'maxPendingRequests',
        'Too many requests are waiting for their answers',
      );
    }
    if (stream === 0) this.#limiter.charge(costOf(request, this.#context));

    const channel = this.#channels.get(stream);
    const reply = (outcome: object) => {
      this.#pendingRequests--;
      if (channel) this.#outbox.sendIfChanged(channel.encodeState);
      this.#send(encodeMessage(Type.Reply, stream, { id, ...outcome }));
    };
    this.#answer(stream, request).then(
      (result) => reply({ result }),
      (error: unknown) => reply({ error: toWireError(toWavepipeError(error)) }),
    );
  }

  #answer(stream: number, request: Fields): Promise<object> {
    if (stream === 0) return answerPlayer(this.#context, this.#context.permit, request);
    const [channel, recording] = [this.#channels.get(stream), this.#recordings.get(stream)];
    if (channel) return answerStream(channel.sink, request);
    if (recording) return answerRecording(recording.source, request);
    return Promise.reject(new WavepipeError('NO_SUCH_STREAM', `Stream ${stream} is not open.`));
  }

  #sendClosed(
    stream: number,
    reason: 'finished' | 'stopped' | WavepipeError,
    frames: number,
    lost?: number,
  ): void {
    const closed: WireClosed =
      typeof reason === 'string'
        ? { reason, frames, lost }
        : { reason: 'failed', frames, lost, error: toWireError(reason) };
    this.#send(encodeMessage(Type.Closed, stream, closed));
  }

  #send(message: Buffer): void {
    const { limits } = this.#context;
    if (this.#isGone) return;
    if (this.#outbox.unreadBytes <= limits.maxUnreadBytes) return this.#outbox.send(message);
    // Not from inside the parser, which would go on with the rest of its bytes.
    queueMicrotask(() =>
      this.drop(limitError(limits, 'maxUnreadBytes', 'The client left its answers unread')),
    );
  }
}

function stateOf({ id, sink, receivedBytes }: Channel): WireState {
  const { state, frames, atMs, framesPerMs, until, underruns, skippedFrames, level } = sink.report;
  const reach =
    until === Infinity ? { until: sink.endFrames, untilBytes: receivedBytes } : { until };
  return {
    id,
    state,
    credit: sink.creditBytes,
    frames,
    atMs,
    framesPerMs,
    ...reach,
    underruns,
    skipped: skippedFrames,
    level,
  };
}
