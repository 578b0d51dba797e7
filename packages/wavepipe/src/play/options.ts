import {
  checkRange,
  type OptionNames,
  PLAYBACK_OPTIONS,
  type PlaybackOptions,
  type Position,
  quote,
  warnOfMisspeltOptions,
  WavepipeError,
} from '@wavepipe/core';
import { checkFormat, type Format } from '@wavepipe/pcm';
import { checkSignal, checkSoundRequest, WIDEST_LIMITS } from '@wavepipe/transport';
import { checkPlayerChoice, type PlayerChoice } from '../connect/shared-connection.js';

/** What `play` takes. */
export interface PlayOptions extends PlaybackOptions, PlayerChoice {
  /** The format of raw PCM. A file that has a header is played as its header says. */
  readonly format?: Format;
  /** Stops the sound at once. `play` then rejects with `ABORT_ERR`, which has the position. */
  readonly signal?: AbortSignal;
  /** Called for each problem that did not stop playback, such as a file that is cut off. */
  readonly onWarning?: (message: string) => void;
  /** Where in the source to begin. Default: 0. */
  readonly startMs?: number;
  /** How many times to play the source in all, with no gap. `true` loops for ever. Default: 1. */
  readonly loop?: number | boolean;
  /** How long to wait for the server of a URL, retries included. Default: 15000. */
  readonly timeoutMs?: number;
}

const PLAY_OPTIONS: OptionNames<PlayOptions> = {
  ...PLAYBACK_OPTIONS,
  player: true,
  spawn: true,
  format: true,
  signal: true,
  onWarning: true,
  startMs: true,
  loop: true,
  timeoutMs: true,
};

/** How much was heard in all. If the source had files of different rates, `frames` adds them up. */
export interface PlayResult extends Position {
  /** Whether it was stopped before its end: by `stop()`, `player.stop()` or `wavepipe stop`. */
  readonly stopped: boolean;
}

/** The options, checked, with their defaults. */
export interface Settings extends PlayOptions {
  readonly startMs: number;
  readonly passes: number;
}

function refuse(name: string, wanted: string, value: unknown): never {
  throw new WavepipeError('BAD_OPTION', `${name} must be ${wanted}, not ${quote(value, 40)}.`);
}

function passesOf(loop: unknown): number {
  if (loop === true || loop === Infinity) return Infinity;
  if (loop === false) return 1;
  if (typeof loop === 'number' && Number.isInteger(loop) && loop >= 1) return loop;
  return refuse('loop', 'true, false or a whole number of at least 1', loop);
}

/** Throws if any option is wrong, so that no source is opened and no place in a queue is taken. */
export function checkOptions(options: PlayOptions): Settings {
  if (typeof options !== 'object' || !options) refuse('The options', 'an object', options);
  const { format, onWarning, live, startMs, loop, timeoutMs } = options;
  warnOfMisspeltOptions(options, PLAY_OPTIONS);
  checkSignal(options.signal);
  checkPlayerChoice(options);
  // The player's own limits are not known yet. They are applied when the sound is opened.
  checkSoundRequest({ ...options }, WIDEST_LIMITS);
  if (typeof (live ?? false) !== 'boolean') refuse('live', 'true or false', live);
  if (onWarning && typeof onWarning !== 'function') refuse('onWarning', 'a function', onWarning);
  if (timeoutMs !== undefined) checkRange('timeoutMs', timeoutMs, 1, 2 ** 31 - 1);
  return {
    ...options,
    format: format === undefined ? undefined : checkFormat(format),
    startMs: checkRange('startMs', startMs ?? 0, 0, Number.MAX_SAFE_INTEGER),
    passes: passesOf(loop ?? 1),
  };
}
