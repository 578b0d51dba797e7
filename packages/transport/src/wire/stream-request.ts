import {
  type CaptureOptions,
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
const MAX_DEVICE_LENGTH = 4096;
/** A recording's frames come about 10 ms at a time, and its credit has to make the way back. */
const MIN_RECORDING_BUFFER_MS = 50;
/** Offsets in shared memory are 32-bit, however far the limits are raised. */
const MAX_BUFFER_BYTES = 2 ** 30;

/** What the messages that open a stream and a recording both have, checked. */
export interface Opening {
  readonly format: Format;
  readonly name: string;
  readonly bufferMs: number;
  /** The first credit. Both ends work it out, so audio need not wait for an answer. */
  readonly bufferBytes: number;
}

export type StreamRequest = Opening & PlaybackOptions;
export type RecordRequest = Opening & CaptureOptions;

function checkText(name: string, value: unknown, maxLength = Infinity): string {
  if (typeof value === 'string' && value.length <= maxLength) return value;
  const most = maxLength === Infinity ? '' : ` of up to ${maxLength} characters`;
  throw new WavepipeError('BAD_OPTION', `${name} must be text${most}, not ${quote(value, 40)}.`);
}

function optionalNumber(
  fields: Fields,
  name: string,
  min: number,
  max: number,
): number | undefined {
  return fields[name] === undefined || fields[name] === null
    ? undefined
    : checkRange(name, fields[name], min, max);
}

function checkOpening(
  fields: Fields,
  limits: Limits,
  minBufferMs: number,
  prebufferMs = 0,
): Opening {
  const format = checkFormat(fields.format, limits);
  const bufferMs =
    optionalNumber(fields, 'bufferMs', minBufferMs, Infinity) ??
    Math.max(Math.min(DEFAULT_BUFFER_MS, limits.maxBufferMs), prebufferMs);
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
  const name = printable(checkText('name', fields.name ?? 'stream').slice(0, MAX_NAME_LENGTH));
  return { format, name, bufferMs, bufferBytes };
}

/** Both ends check a stream's options with this: the client to fail early, the player to be safe. */
export function checkStreamRequest(fields: Fields, limits: Limits): StreamRequest {
  const number = (name: string, min: number, max: number) => optionalNumber(fields, name, min, max);
  const prebufferMs = number('prebufferMs', 0, Infinity);
  const queue = fields.queue ?? undefined;
  return {
    ...checkOpening(fields, limits, 1, prebufferMs),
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

/** The same for a recording's. */
export function checkRecordRequest(fields: Fields, limits: Limits): RecordRequest {
  const from = fields.from ?? 'microphone';
  const device = fields.device ?? undefined;
  const cancelEcho = fields.cancelEcho === true;
  if (from !== 'microphone' && from !== 'mix') {
    throw new WavepipeError(
      'BAD_OPTION',
      `from must be "microphone" or "mix", not ${quote(from, 40)}.`,
    );
  }
  if (from === 'mix' && (cancelEcho || device !== undefined)) {
    throw new WavepipeError(
      'BAD_OPTION',
      "The mix is that of the player's own output, so it has no device to choose and no echo to cancel.",
    );
  }
  return {
    ...checkOpening(fields, limits, MIN_RECORDING_BUFFER_MS),
    from,
    cancelEcho,
    device: device === undefined ? undefined : checkText('device', device, MAX_DEVICE_LENGTH),
  };
}
