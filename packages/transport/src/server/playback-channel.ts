import { type CloseReason, toWavepipeError, WavepipeError } from '@wavepipe/core';
import type { SoundRequest, StreamRequest } from '../wire/options.js';
import {
  encodeMessage,
  type Fields,
  protocolError,
  Type,
  type WireState,
} from '../wire/protocol.js';
import { answer, type Handlers } from '../wire/requests.js';
import type { Sink } from './host.js';
import type { Outbox } from './outbox.js';
import { type OpenStream, stopFromOutside, type StreamRegistry } from './stream-registry.js';

const frames = async (count: number | Promise<number>) => ({ frames: await count });

/** The player's side of one stream or sound on the wire. State is sent when the link has room. */
export class PlaybackChannel {
  static readonly #handlers: Handlers<'stream', PlaybackChannel> = {
    mark: ({ sink }) => frames(sink.mark()),
    pause: ({ sink }) => frames(sink.setPaused(true)),
    resume: ({ sink }) => frames(sink.setPaused(false)),
    flush: (channel) => frames(channel.#flush()),
    stop: ({ sink }) => frames(sink.stop()),
    speed: ({ sink }, { speed }) => frames(sink.setSpeed(speed)),
    watch({ sink }) {
      sink.watch();
      return frames(sink.report.frames);
    },
    volume({ sink }, { gain }) {
      sink.setVolume(gain);
      return frames(sink.report.frames);
    },
  };

  readonly sink: Sink;
  /** Set when a format was refused. The sound is being stopped, and its audio is ignored. */
  failure: WavepipeError | undefined;

  readonly #number: number;
  readonly #stream: OpenStream;
  readonly #isSound: boolean;
  readonly #outbox: Outbox;
  #receivedBytes = 0;
  #hasEnded = false;
  #isClosed = false;

  constructor(
    number: number,
    request: StreamRequest | SoundRequest,
    { id: client, streams }: { id: number; streams: StreamRegistry },
    outbox: Outbox,
    onClose: (reason: CloseReason, frames: number) => void,
  ) {
    this.#number = number;
    this.#isSound = !('format' in request);
    this.#outbox = outbox;
    this.#stream = streams.open(client, request, {
      onChange: () => this.#isClosed || outbox.noteChange(this.#encode),
      onClose: (reason, heardFrames) => {
        this.sendState();
        this.#isClosed = true;
        onClose(this.failure ?? reason, heardFrames);
      },
    });
    this.sink = this.#stream.sink;
    outbox.noteChange(this.#encode);
  }

  /** Throws unless the client may send this many more bytes. */
  checkCredit(byteLength: number): void {
    if (this.#hasEnded) throw protocolError('audio came after the end of its stream');
    const over = this.#receivedBytes + byteLength - this.sink.creditBytes;
    if (over <= 0) return;
    throw new WavepipeError(
      'LIMIT_EXCEEDED',
      `A client sent more audio than its stream had room for: it exceeded its credit by ${over} bytes.`,
    );
  }

  write(bytes: Uint8Array): void {
    this.#receivedBytes += bytes.length;
    this.sink.write(bytes);
  }

  /** A format that is refused fails this sound alone. */
  setFormat(format: unknown): void {
    if (!this.#isSound) throw protocolError('only a sound can change its format');
    if (this.#hasEnded) throw protocolError('a format came after the end of its sound');
    try {
      this.#stream.setFormat(format);
    } catch (error) {
      this.failure ??= toWavepipeError(error);
      void this.sink.stop();
    }
  }

  end(): void {
    this.#hasEnded = true;
    this.sink.end();
  }

  answer(request: Fields): Promise<unknown> {
    return answer('stream', PlaybackChannel.#handlers, this, request);
  }

  /** Sends a changed state now, ahead of a message that must not overtake it. */
  sendState(): void {
    this.#outbox.sendIfChanged(this.#encode);
  }

  /** Call when the client has gone. */
  abandon(): void {
    void stopFromOutside(this.sink);
  }

  #flush(): Promise<number> {
    if (!this.#isSound) return this.sink.flush();
    this.#hasEnded = false;
    return this.sink.reopen();
  }

  readonly #encode = (): Buffer => {
    const { sink } = this;
    const { state, frames, atMs, framesPerMs, underruns, skippedFrames, level } = sink.report;
    const wire: WireState = {
      id: this.#stream.id,
      state,
      credit: sink.creditBytes,
      frames,
      atMs,
      framesPerMs,
      ...this.#extrapolationLimit(),
      underruns,
      skipped: skippedFrames,
      level,
      due: this.#isSound ? sink.isDue : undefined,
    };
    return encodeMessage(Type.State, this.#number, wire);
  };

  /** How far the client may extrapolate the position. It cannot know the pace of another format. */
  #extrapolationLimit(): Pick<WireState, 'until' | 'untilBytes'> {
    const { report, endFrames, formatChangeFrames } = this.sink;
    if (report.until !== Infinity) return { until: report.until };
    if (formatChangeFrames !== Infinity) return { until: formatChangeFrames };
    return { until: endFrames, untilBytes: this.#receivedBytes };
  }
}
