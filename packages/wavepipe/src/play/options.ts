import {
  checkRange,
  type PlaybackOptions,
  type Position,
  quote,
  WavepipeError,
} from '@wavepipe/core';
import { checkFormat, type Format } from '@wavepipe/pcm';
import type { Player } from '@wavepipe/transport';

/** What `play` takes. */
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
  /** Where in the source to begin. Default: 0. */
  readonly startMs?: number;
  /** How many times to play it in all, with no gap; `true` is for ever. Default: 1. */
  readonly loop?: number | boolean;
  /** How long the server of a URL may send nothing. Default: 15000. */
  readonly timeoutMs?: number;
}

/** What was heard. `frames` adds up files of different rates, if there were any. */
export interface PlayResult extends Position {
  /** Whether it was stopped before its end: by `stop()`, `player.stop()` or `wavepipe stop`. */
  readonly stopped: boolean;
}

/** The options, checked. Those of the streams are checked as a stream is made. */
export interface Settings extends Pick<PlayOptions, 'player' | 'spawn' | 'signal' | 'timeoutMs'> {
  readonly playback: PlaybackOptions;
  readonly rawFormat?: Format;
  readonly startMs: number;
  readonly passes: number;
}

function passesOf(loop: unknown): number {
  if (loop === true || loop === Infinity) return Infinity;
  if (loop === false) return 1;
  if (typeof loop === 'number' && Number.isInteger(loop) && loop >= 1) return loop;
  throw new WavepipeError(
    'BAD_OPTION',
    `loop must be true, false or a whole number of at least 1, not ${quote(loop)}.`,
  );
}

export function settingsOf(options: PlayOptions): Settings {
  const {
    format,
    player,
    spawn,
    signal,
    onWarning: _,
    startMs,
    loop,
    timeoutMs,
    ...playback
  } = options;
  return {
    player: player ?? undefined,
    spawn,
    signal,
    playback,
    rawFormat: format === undefined ? undefined : checkFormat(format),
    startMs: checkRange('startMs', startMs ?? 0, 0, Number.MAX_SAFE_INTEGER),
    passes: passesOf(loop ?? 1),
    timeoutMs:
      timeoutMs === undefined ? undefined : checkRange('timeoutMs', timeoutMs, 1, 2 ** 31 - 1),
  };
}
