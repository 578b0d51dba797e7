import { finished } from 'node:stream/promises';
import type { AudioPart } from '@wavepipe/codecs';
import type { PlaybackOptions, Position } from '@wavepipe/core';
import { bytesPerFrame, type Format, sameFormat } from '@wavepipe/pcm';
import type { AudioStream, Player } from '@wavepipe/transport';

/** How many streams of different formats are lined up in the player. */
const MAX_OPEN_STREAMS = 8;

/** What was heard. `frames` adds up files of different rates, if there were any. */
export interface PlayResult extends Position {
  /** Whether it was stopped before its end, by `wavepipe stop` or `player.stop()`. */
  readonly stopped: boolean;
}

/** One file's place in a stream. */
export interface Piece {
  readonly label: string;
  readonly stream: AudioStream;
  readonly startFrame: number;
  /** Its length, if that is known. */
  frames?: number;
}

/** Plays files one after another with no gap: in one stream, or a queue of them if formats differ. */
export class Playlist {
  /** Resolves as soon as a stream is stopped, and rejects as soon as one fails. */
  readonly interrupted: Promise<void>;

  readonly #player: Player;
  readonly #options: PlaybackOptions;
  readonly #open = new Map<AudioStream, Promise<void>>();
  #pieces: Piece[] = [];
  #sentFrames = 0;
  #heard = { frames: 0, ms: 0 };
  #isPaused = false;
  #isStopped = false;
  #interrupt: (error?: unknown) => void = () => {};

  constructor(player: Player, options: PlaybackOptions) {
    this.#player = player;
    this.#options = {
      ...options,
      queue: options.queue ?? `play-${Math.random().toString(36).slice(2)}`,
    };
    this.interrupted = new Promise((resolve, reject) => {
      this.#interrupt = (error) => (error ? reject(error) : resolve());
    });
    this.interrupted.catch(() => {});
  }

  get isStopped(): boolean {
    return this.#isStopped;
  }

  get isPaused(): boolean {
    return this.#isPaused;
  }

  /** The file that is being heard. */
  get current(): Piece | undefined {
    const isPast = (piece: Piece, next: Piece) =>
      next.stream === piece.stream
        ? piece.stream.position.frames >= next.startFrame
        : !this.#open.has(piece.stream);
    while (this.#pieces.length > 1 && isPast(this.#pieces[0]!, this.#pieces[1]!))
      this.#pieces.shift();
    return this.#pieces[0];
  }

  /** Sends the next part of a file, as fast as the player takes it. */
  async add(part: AudioPart, label: string): Promise<void> {
    if (this.#isStopped) return;
    if (part.type === 'format') return this.#begin(part.format, label, part.frames);
    if (part.type !== 'audio') return;
    const { stream } = this.#pieces.at(-1)!;
    this.#sentFrames += part.bytes.length / bytesPerFrame(stream.format);
    // A failure comes through `interrupted`.
    await new Promise((resolve) => stream.write(part.bytes, resolve));
  }

  /** Notes that the last file has been sent whole, so that its length is known. */
  endPiece(): void {
    const last = this.#pieces.at(-1);
    if (last) last.frames = this.#sentFrames - last.startFrame;
  }

  async setPaused(paused: boolean): Promise<void> {
    this.#isPaused = paused;
    await Promise.allSettled(
      [...this.#open.keys()].map((stream) => (paused ? stream.pause() : stream.resume())),
    );
  }

  /** Silences it now. */
  stop(): void {
    this.#isStopped = true;
    // The last first, so that none of them gets its turn.
    for (const stream of [...this.#open.keys()].toReversed()) stream.stop().catch(() => {});
    this.#interrupt();
  }

  /** Resolves when all has been heard, or it has been stopped. */
  async finish(): Promise<PlayResult> {
    this.#pieces.at(-1)?.stream.end();
    await Promise.all(this.#open.values());
    if (this.#isStopped) await this.interrupted;
    return { ...this.#heard, stopped: this.#isStopped };
  }

  async #begin(format: Format, label: string, frames?: number): Promise<void> {
    this.endPiece();
    let stream = this.#pieces.at(-1)?.stream;
    if (!stream || !sameFormat(stream.format, format)) {
      stream?.end();
      if (this.#open.size >= MAX_OPEN_STREAMS) await this.#open.values().next().value;
      if (this.#isStopped) return;
      stream = this.#createStream(format);
      this.#sentFrames = 0;
    }
    this.#pieces.push({ label, stream, startFrame: this.#sentFrames, frames });
    void this.current;
  }

  #createStream(format: Format): AudioStream {
    const stream = this.#player.createStream({ ...this.#options, format });
    if (this.#isPaused) stream.pause().catch(() => {});
    const over = finished(stream)
      .catch((error: unknown) => {
        if (!stream.stopped) this.#interrupt(error);
        this.stop();
      })
      .then(() => {
        const { frames, ms } = stream.position;
        this.#heard = { frames: this.#heard.frames + frames, ms: this.#heard.ms + ms };
        this.#open.delete(stream);
      });
    this.#open.set(stream, over);
    return stream;
  }
}
