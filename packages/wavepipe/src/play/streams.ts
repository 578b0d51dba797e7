import { finished } from 'node:stream/promises';
import type { Position } from '@wavepipe/core';
import type { AudioStream, Player, StreamOptions } from '@wavepipe/transport';

export interface StreamsEvents {
  /** A stream is over, for whatever reason. */
  onClose(stream: AudioStream): void;
  /** Someone else has stopped a stream, or it has failed with `error`. */
  onInterrupt(error?: unknown): void;
}

/** All the streams that one sound has open, and the sum of what they have sounded. */
export class Streams {
  readonly player: Player;

  readonly #events: StreamsEvents;
  readonly #open = new Map<AudioStream, Promise<void>>();
  readonly #dropped = new WeakSet<AudioStream>();
  #heard: Position = { frames: 0, ms: 0 };

  constructor(player: Player, events: StreamsEvents) {
    this.player = player;
    this.#events = events;
  }

  get heard(): Position {
    return [...this.#open.keys()].reduce((sum, stream) => add(sum, stream.position), this.#heard);
  }

  create(options: StreamOptions): AudioStream {
    const stream = this.player.createStream(options);
    const closed = finished(stream)
      .catch((error: unknown) => {
        if (!this.#dropped.has(stream))
          this.#events.onInterrupt(stream.stopped ? undefined : error);
      })
      .then(() => {
        this.#heard = add(this.#heard, stream.position);
        this.#open.delete(stream);
        this.#events.onClose(stream);
      });
    this.#open.set(stream, closed);
    return stream;
  }

  /** Closes a stream that has no audio. Unlike a stop, this does not hide a stop from outside. */
  async retire(stream: AudioStream): Promise<void> {
    stream.end();
    await this.#open.get(stream);
  }

  /** Stops streams, the last first so that none gets its turn. Resolves when they have closed. */
  async drop(streams: readonly AudioStream[] = [...this.#open.keys()]): Promise<void> {
    for (const stream of streams.toReversed()) {
      this.#dropped.add(stream);
      stream.stop().catch(() => {});
    }
    await Promise.all(streams.map((stream) => this.#open.get(stream)));
  }
}

function add(a: Position, b: Position): Position {
  return { frames: a.frames + b.frames, ms: a.ms + b.ms };
}
