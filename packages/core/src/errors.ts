import { quote } from './text.js';
import type { Position } from './units.js';

/** Every `code` that a {@link WavepipeError} can have. docs/errors.md says what to do about each. */
export type ErrorCode =
  // What the caller gave
  | 'BAD_FORMAT'
  | 'BAD_OPTION'
  | 'BAD_FILE'
  | 'FILE_ERROR'
  | 'FORMAT_NEEDED'
  | 'NOT_AUDIO'
  | 'UNSUPPORTED_FILE'
  | 'ABORT_ERR'
  // The player
  | 'NO_PLAYER'
  | 'SPAWN_FAILED'
  | 'ALREADY_RUNNING'
  | 'PLAYER_GONE'
  | 'CLOSED'
  | 'NO_SUCH_STREAM'
  | 'LIMIT_EXCEEDED'
  | 'PROTOCOL_ERROR'
  | 'UNSUPPORTED_VERSION'
  | 'UNSUPPORTED_REQUEST'
  | 'INTERNAL_ERROR'
  // The device
  | 'NO_BACKEND'
  | 'NO_DEVICE'
  | 'DEVICE_BUSY'
  | 'DEVICE_LOST'
  | 'ENGINE_FAILED'
  // LocalSocket and LocalServer
  | 'CONNECTION_REFUSED'
  | 'PEER_CLOSED'
  | 'SERVER_NOT_FOUND'
  | 'SOCKET_ACCESS'
  | 'SOCKET_RESOURCE'
  | 'SOCKET_TIMEOUT'
  | 'MESSAGE_TOO_LARGE'
  | 'CONNECTION_ERROR'
  | 'UNSUPPORTED_OPERATION'
  | 'WRONG_STATE'
  | 'UNKNOWN_SOCKET_ERROR'
  | 'ADDRESS_IN_USE'
  | 'BAD_SOCKET_NAME'
  // WaveOut, with winmm's names
  | 'MMSYSERR_ERROR'
  | 'MMSYSERR_BADDEVICEID'
  | 'MMSYSERR_ALLOCATED'
  | 'MMSYSERR_INVALHANDLE'
  | 'MMSYSERR_NODRIVER'
  | 'MMSYSERR_NOMEM'
  | 'MMSYSERR_NOTSUPPORTED'
  | 'MMSYSERR_INVALFLAG'
  | 'MMSYSERR_INVALPARAM'
  | 'WAVERR_BADFORMAT'
  | 'WAVERR_STILLPLAYING'
  | 'WAVERR_UNPREPARED';

/** Any failure of wavepipe's. Branch on `code`, which is stable; show `message`, which is not. */
export class WavepipeError extends Error {
  readonly code: ErrorCode;
  /** How much had been heard, when the error ended a stream. */
  declare readonly position?: Position;

  constructor(
    code: ErrorCode,
    message: string,
    options: { cause?: unknown; position?: Position } = {},
  ) {
    super(message, options);
    // Node's own APIs mark an abort by this name, and callers test for it.
    this.name = code === 'ABORT_ERR' ? 'AbortError' : 'WavepipeError';
    this.code = code;
    if (options.position) this.position = options.position;
  }
}

/**
 * Also accepts errors from another realm. Under Jest, Node's own errors are not `instanceof Error`.
 */
function isError(value: unknown): value is Error {
  return value instanceof Error || Object.prototype.toString.call(value) === '[object Error]';
}

/** The message of anything that was thrown. */
export function messageOf(error: unknown): string {
  return isError(error) ? error.message : String(error);
}

/** The `code` of a system error, such as `ENOENT`. */
export function codeOf(error: unknown): string | undefined {
  return isError(error) && 'code' in error ? String(error.code) : undefined;
}

/** Passes a WavepipeError through, and wraps anything else under `code`. */
export function toWavepipeError(error: unknown, code: ErrorCode = 'INTERNAL_ERROR'): WavepipeError {
  if (error instanceof WavepipeError) return error;
  return new WavepipeError(code, messageOf(error), { cause: error });
}

/** The error for work that `signal` has aborted. */
export function abortError(signal: AbortSignal, position?: Position): WavepipeError {
  return new WavepipeError('ABORT_ERR', 'The operation was aborted.', {
    cause: signal.reason,
    position,
  });
}

/** Returns `value` if it is a number from `min` to `max`, and otherwise throws, naming it. */
export function checkRange(
  name: string,
  value: unknown,
  min: number,
  max: number,
  code: ErrorCode = 'BAD_OPTION',
): number {
  if (typeof value === 'number' && value >= min && value <= max) return value;
  const range = max === Infinity ? `of at least ${min}` : `from ${min} to ${max}`;
  throw new WavepipeError(code, `${name} must be a number ${range}, not ${quote(value)}.`);
}
