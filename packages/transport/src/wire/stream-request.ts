import {
  checkRange,
  MAX_TEMPO,
  MAX_VOLUME,
  MIN_TEMPO,
  type PlaybackOptions,
  printable,
  quote,
  WavepipeError,
} from '@wavepipe/core';
import { bytesPerFrame, checkFormat, type Format } from '@wavepipe/pcm';
import { limitError, type Limits } from './limits.js';
import type { Fields } from './protocol.js';

const DEFAULT_BUFFER_MS = 2000;
const MAX_FADE_MS = 10_000;
const MAX_NAME_LENGTH = 200;
const MAX_QUEUE_LENGTH = 1024;
/** Offsets in shared memory are 32-bit, however far the limits are raised. */
const MAX_BUFFER_BYTES = 2 ** 30;

/** An Open message, checked. */
export interface StreamRequest extends PlaybackOptions {
  readonly format: Format;
  readonly name: string;
  readonly bufferMs: number;
  /** The stream's first credit. Both ends work it out, so audio need not wait for an answer. */
  readonly bufferBytes: number;
}

function checkText(name: string, value: unknown, maxLength = Infinity): string {
  if (typeof value === 'string' && value.length <= maxLength) return value;
  const most = maxLength === Infinity ? '' : ` of up to ${maxLength} characters`;
  throw new WavepipeError('BAD_OPTION', `${name} must be text${most}, not ${quote(value, 40)}.`);
}

/** Both ends check a stream's options with this: the client to fail early, the player to be safe. */
export function checkStreamRequest(fields: Fields, limits: Limits): StreamRequest {
  const number = (name: string, min: number, max: number) =>
    fields[name] === undefined || fields[name] === null
      ? undefined
      : checkRange(name, fields[name], min, max);

  const format = checkFormat(fields.format, limits);
  const prebufferMs = number('prebufferMs', 0, Infinity);
  const bufferMs =
    number('bufferMs', 1, Infinity) ??
    Math.max(Math.min(DEFAULT_BUFFER_MS, limits.maxBufferMs), prebufferMs ?? 0);
  if (bufferMs > limits.maxBufferMs)
    throw limitError(limits, 'maxBufferMs', `A stream's bufferMs is ${bufferMs}`);
  const bufferBytes = Math.ceil((bufferMs * format.rate) / 1000) * bytesPerFrame(format);
  if (bufferBytes > Math.min(limits.maxTotalBufferBytes, MAX_BUFFER_BYTES)) {
    throw limitError(
      limits,
      'maxTotalBufferBytes',
      `A stream's buffer would take ${bufferBytes} bytes`,
    );
  }

  const queue = fields.queue ?? undefined;
  return {
    format,
    name: printable(checkText('name', fields.name ?? 'stream').slice(0, MAX_NAME_LENGTH)),
    bufferMs,
    bufferBytes,
    prebufferMs,
    volume: number('volume', 0, MAX_VOLUME),
    fadeMs: number('fadeMs', 0, MAX_FADE_MS),
    speed: number('speed', MIN_TEMPO, MAX_TEMPO),
    duck: number('duck', 0, 1),
    startAt: number('startAt', 0, Number.MAX_SAFE_INTEGER),
    queue: queue === undefined ? undefined : checkText('queue', queue, MAX_QUEUE_LENGTH),
    live: fields.live === true,
  };
}
