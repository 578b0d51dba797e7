import {
  type AudioPart,
  type AudioSource,
  decode,
  openSource,
  type OpenSource,
} from '@wavepipe/codecs';
import { abortError, type PlaybackOptions } from '@wavepipe/core';
import { checkFormat, type Format } from '@wavepipe/pcm';
import type { Player } from '@wavepipe/transport';
import { connect } from '../connect/connect.js';
import { type PlayResult, Playlist } from './playlist.js';

/** What {@link play} takes. */
export interface PlayOptions extends PlaybackOptions {
  /** The format of raw PCM. A file that has a header is played by its header. */
  readonly format?: Format;
  /** A player, or the name of one to connect to. Default: as for `connect`. */
  readonly player?: Player | string;
  /** Whether to start a player if none is running. Default: true. */
  readonly spawn?: boolean;
  /** Stops the sound at once. `play` then rejects with `ABORT_ERR` and the position. */
  readonly signal?: AbortSignal;
  /** Told of faults that did not stop the playing, such as a file that is cut off. */
  readonly onWarning?: (message: string) => void;
}

/** What the `play` command needs besides. */
export interface PlayHooks {
  onStart?(playlist: Playlist): void;
  /** With this, a source that cannot be read is reported and passed over. */
  onError?(error: unknown, label: string): void;
  onWarning?(message: string, label: string): void;
}

/** How long a source has to prove unreadable, before a player is started for it. */
const HEAD_START_MS = 100;

type Labelled = readonly [part: AudioPart | undefined, label: string];

/** The parts of each source in turn. An undefined part ends a source. */
async function* readAll(
  sources: readonly (readonly [OpenSource, string])[],
  format: Format | undefined,
  onError: Required<PlayHooks>['onError'],
): AsyncGenerator<Labelled> {
  for (const [source, label] of sources) {
    try {
      for await (const part of decode(source, { rawFormat: format })) yield [part, label];
      yield [undefined, label];
    } catch (error) {
      onError(error, label);
    }
  }
}

async function withTimeout<T>(promise: Promise<T>, ms: number): Promise<T | undefined> {
  let timer: NodeJS.Timeout | undefined;
  try {
    return await Promise.race([
      promise,
      new Promise<undefined>((resolve) => (timer = setTimeout(resolve, ms, undefined))),
    ]);
  } finally {
    clearTimeout(timer);
  }
}

/** Plays labelled sources with no gap between them. */
export async function playAll(
  list: readonly (readonly [AudioSource, string])[],
  options: PlayOptions,
  hooks: PlayHooks,
): Promise<PlayResult> {
  const { format, player: wanted, spawn, signal, onWarning: _, ...playback } = options;
  const raw = format === undefined ? undefined : checkFormat(format);
  const sources = list.map(([source, label]) => [openSource(source), label] as const);
  // What was read before a source failed is still heard, and the failure is reported after it.
  const errors: unknown[] = [];
  const onError = hooks.onError ?? ((error) => errors.push(error));
  let isOver = false;
  // A read that fails because it was called off is no fault of the source's.
  const parts = readAll(sources, raw, (error, label) => isOver || onError(error, label));
  let player: Player | undefined;
  let playlist: Playlist | undefined;
  const abort = () => playlist?.stop();

  try {
    if (signal?.aborted) throw abortError(signal);
    const first = parts.next();
    let result: PlayResult = { frames: 0, ms: 0, stopped: false };
    if (!(await withTimeout(first, HEAD_START_MS))?.done) {
      player = typeof wanted === 'object' ? wanted : await connect({ name: wanted, spawn, signal });
      const current = (playlist = new Playlist(player, playback));
      signal?.addEventListener('abort', abort);
      if (signal?.aborted) abort();
      hooks.onStart?.(current);

      const pump = async () => {
        for (let next = await first; !next.done && !current.isStopped; next = await parts.next()) {
          const [part, label] = next.value;
          if (!part) current.endPiece();
          else if (part.type === 'warning') hooks.onWarning?.(part.message, label);
          else await current.add(part, label);
        }
      };
      await Promise.race([pump(), current.interrupted]);
      result = await current.finish();
    }
    if (signal?.aborted) throw abortError(signal, { frames: result.frames, ms: result.ms });
    if (errors.length > 0 && !result.stopped) throw errors[0];
    return result;
  } finally {
    isOver = true;
    signal?.removeEventListener('abort', abort);
    playlist?.stop();
    for (const [source] of sources) source.cancel();
    // Not awaited, as a source that has stalled may never answer.
    parts.return(undefined).catch(() => {});
    if (player !== wanted) await player?.close();
  }
}

/** Plays a file or a stream in any format that wavepipe reads, and resolves when it has been heard. */
export function play(source: AudioSource, options: PlayOptions = {}): Promise<PlayResult> {
  return playAll([[source, '']], options, { onWarning: (message) => options.onWarning?.(message) });
}
