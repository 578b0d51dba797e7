import { type CloseReason, isFileDevice, toWavepipeError, WavepipeError } from '@wavepipe/core';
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
} from '../wire/protocol.js';
import { checkRecordRequest, checkSoundRequest, checkStreamRequest } from '../wire/options.js';
import { DEVICE_COST } from '../wire/requests.js';
import type { Guard } from '../wire/token.js';
import { ClientLimiter } from './client-limiter.js';
import { Greeting } from './greeting.js';
import { Outbox } from './outbox.js';
import { PlaybackChannel } from './playback-channel.js';
import { answerPlayer, costOf, type Services } from './player-requests.js';
import { RecordingChannel } from './recording-channel.js';

/** A client that is refused this many streams in a row is ignoring the refusals, and is dropped. */
const MAX_REFUSALS = 64;
/** Setting up a stream or a new format is work for the audio thread, so it counts as several messages. */
const OPEN_COST = 4;
/** A recording counts as many messages, since it may open a device and start a thread. */
const RECORD_COST = 100;

/** A client's connection, whether it speaks the protocol or sends plain WAV. */
export interface Client {
  /** Tells the client the reason, closes the connection, and frees all that the client held. */
  drop(reason: WavepipeError): void;
  noteDeviceChange?(): void;
}

export interface ClientContext extends Services {
  readonly id: number;
  readonly limits: Limits;
  readonly guard?: Guard;
  onGreeted(): void;
  /** Called once, when the connection ends. There is a reason if the client was dropped. */
  onGone(reason?: WavepipeError): void;
}

/** One connection that speaks the protocol. */
export class Session implements Client {
  readonly #context: ClientContext;
  readonly #parser: Parser;
  readonly #outbox: Outbox;
  readonly #limiter: ClientLimiter;
  readonly #greeting: Greeting;
  readonly #channels = new Map<number, PlaybackChannel | RecordingChannel>();
  /** The stream whose Audio message is being read. Audio for a closed stream is ignored. */
  #receiving: PlaybackChannel | undefined;
  #magicBytes = 0;
  #pendingRequests = 0;
  #refusals = 0;
  /** The outputs that this client has named recently. */
  readonly #outputNames = new Set<unknown>();
  #isGone = false;

  constructor(link: Link, context: ClientContext) {
    this.#context = context;
    this.#outbox = new Outbox(link);
    this.#limiter = new ClientLimiter(context.limits, (error) => this.drop(error));
    this.#greeting = new Greeting(context);
    this.#parser = new Parser(context.limits, {
      onHead: (type, stream, length) => this.#onHead(type, stream, length),
      onAudio: (_, bytes) => this.#receiving?.write(bytes),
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
    // The newest is stopped first, so that the next member of a queue never starts to play.
    for (const channel of [...this.#channels.values()].toReversed()) channel.abandon();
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

    this.#receiving = this.#playback(stream);
    if (this.#receiving) this.#receiving.checkCredit(length);
    else this.#limiter.charge(1 / 64);
  }

  #onMessage(type: number, stream: number, payload: Buffer): void {
    if (this.#greeting.expected) {
      this.#outbox.send(this.#greeting.receive(decodeFields(payload)));
      if (!this.#greeting.expected) this.#context.onGreeted();
      return;
    }
    switch (type) {
      case Type.Open:
      case Type.Sound:
      case Type.Record:
        return this.#open(type, stream, decodeFields(payload));
      case Type.Format:
        this.#limiter.charge(OPEN_COST);
        return this.#playback(stream)?.setFormat(decodeFields(payload).format);
      case Type.Credit:
        return this.#credit(stream, decodeFields(payload));
      case Type.End:
        return this.#playback(stream)?.end();
      case Type.Request:
        return this.#request(stream, decodeFields(payload));
      default:
      // A newer client may send messages that this player does not know.
    }
  }

  /** The stream or sound with that number, if it still takes audio. */
  #playback(stream: number): PlaybackChannel | undefined {
    const channel = this.#channels.get(stream);
    return channel instanceof PlaybackChannel && !channel.failure ? channel : undefined;
  }

  /** A stream, sound or recording that cannot be opened is closed with the reason. */
  #open(type: Type, stream: number, fields: Fields): void {
    if (stream === 0 || this.#channels.has(stream))
      throw protocolError(`stream number ${stream} is taken`);
    this.#limiter.charge(type === Type.Record ? RECORD_COST : OPEN_COST);
    try {
      if (type !== Type.Record) this.#chargeForOutput(fields);
      this.#channels.set(stream, this.#createChannel(type, stream, fields));
      this.#refusals = 0;
    } catch (cause) {
      const error = toWavepipeError(cause);
      // A process's sounds share one connection, so the end of a long queue must not cost it the rest.
      const isCounted = error.code === 'LIMIT_EXCEEDED' && type !== Type.Sound;
      if (isCounted && ++this.#refusals === MAX_REFUSALS) throw error;
      this.#sendClosed(stream, error, 0);
    }
  }

  /** Looking for a device holds up the audio thread, so each new name counts as many messages. */
  #chargeForOutput({ device, pulseSink }: Fields): void {
    const [name, names] = [device ?? pulseSink ?? undefined, this.#outputNames];
    if (name === undefined || names.has(name)) return;
    this.#limiter.chargeOrRefuse(
      DEVICE_COST,
      'Too many different devices were named in a short time',
    );
    if (names.size >= (this.#context.limits.maxOutputs ?? 0)) names.clear();
    names.add(name);
  }

  #createChannel(type: Type, stream: number, fields: Fields): PlaybackChannel | RecordingChannel {
    const { permit, limits, streams } = this.#context;
    const onClose = (reason: CloseReason, frames: number, lost?: number) => {
      this.#channels.delete(stream);
      this.#sendClosed(stream, reason, frames, lost);
    };
    if (type === Type.Record) {
      permit.check();
      const request = checkRecordRequest(fields, limits);
      return new RecordingChannel(stream, request, streams, this.#outbox, onClose);
    }
    const request = (type === Type.Sound ? checkSoundRequest : checkStreamRequest)(fields, limits);
    if (isFileDevice(request.device)) permit.checkFileOutput();
    return new PlaybackChannel(stream, request, this.#context, this.#outbox, onClose);
  }

  #credit(stream: number, { credit }: Fields): void {
    if (typeof credit !== 'number') throw protocolError('a credit is not a number');
    const channel = this.#channels.get(stream);
    if (channel instanceof RecordingChannel) channel.recorder.setCredit(credit);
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
      if (channel instanceof PlaybackChannel) channel.sendState();
      this.#send(encodeMessage(Type.Reply, stream, { id, ...outcome }));
    };
    this.#answer(stream, request).then(
      (result) => reply({ result }),
      (error: unknown) => reply({ error: toWireError(toWavepipeError(error)) }),
    );
  }

  async #answer(stream: number, request: Fields): Promise<unknown> {
    if (stream === 0) return answerPlayer(this.#context, request);
    const channel = this.#channels.get(stream);
    if (channel) return channel.answer(request);
    throw new WavepipeError('NO_SUCH_STREAM', `Stream ${stream} is not open.`);
  }

  #sendClosed(stream: number, reason: CloseReason, frames: number, lost?: number): void {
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
    // This may run inside the parser, which would go on handling the dropped client's messages.
    queueMicrotask(() =>
      this.drop(limitError(limits, 'maxUnreadBytes', 'The client did not read its replies')),
    );
  }
}
