import {
  type CaptureOptions,
  checkRange,
  framesIn,
  MAX_SPEED,
  MAX_VOLUME,
  MIN_SPEED,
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
/** Frames are captured about 10 ms at a time, and the credit for them needs time to come back. */
const MIN_RECORDING_BUFFER_MS = 50;
const DEFAULT_MUTE_TAIL_MS = 300;
const MAX_MUTE_TAIL_MS = 10_000;
const MAX_CHUNK_MS = 10_000;
/** Offsets in shared memory are 32-bit, however far the limits are raised. */
const MAX_BUFFER_BYTES = 2 ** 30;

/** The checked options that every stream, sound and recording has. */
interface Common {
  readonly name: string;
  readonly bufferMs: number;
  readonly device?: string;
  /** The client's `PULSE_SINK` and `PULSE_SOURCE`, which choose its default devices behind a sound server. */
  readonly pulseSink?: string;
  readonly pulseSource?: string;
}

interface Formatted {
  readonly format: Format;
  /** The first credit. Both ends work it out, so audio need not wait for an answer. */
  readonly bufferBytes: number;
}

export type SoundRequest = Common & PlaybackOptions;
export type StreamRequest = SoundRequest & Formatted;
export type RecordRequest = Common &
  Formatted &
  CaptureOptions & {
    /** The tail, in milliseconds. */
    readonly muteWhilePlaying?: number;
    /** Only the client uses this. */
    readonly chunkFrames?: number;
  };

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

function optionalWholeNumber(
  fields: Fields,
  name: string,
  min: number,
  max: number,
): number | undefined {
  const value = optionalNumber(fields, name, min, max);
  if (value === undefined || Number.isInteger(value)) return value;
  throw new WavepipeError('BAD_OPTION', `${name} must be a whole number, not ${value}.`);
}

function checkMuteTail(fields: Fields): number | undefined {
  const { muteWhilePlaying: value } = fields;
  if (typeof value === 'boolean') return value ? DEFAULT_MUTE_TAIL_MS : undefined;
  return optionalNumber(fields, 'muteWhilePlaying', 0, MAX_MUTE_TAIL_MS);
}

function checkCommon(fields: Fields, limits: Limits, minBufferMs: number, prebufferMs = 0): Common {
  const bufferMs =
    optionalNumber(fields, 'bufferMs', minBufferMs, Infinity) ??
    Math.max(Math.min(DEFAULT_BUFFER_MS, limits.maxBufferMs), prebufferMs);
  if (bufferMs > limits.maxBufferMs)
    throw limitError(limits, 'maxBufferMs', `A stream's bufferMs is ${bufferMs}`);
  const name = printable(checkText('name', fields.name ?? 'stream').slice(0, MAX_NAME_LENGTH));
  const [device, pulseSink, pulseSource] = ['device', 'pulseSink', 'pulseSource'].map((key) =>
    (fields[key] ?? undefined) === undefined
      ? undefined
      : checkText(key, fields[key], MAX_DEVICE_LENGTH),
  );
  return { name, bufferMs, device, pulseSink, pulseSource };
}

/** The size of a buffer. Throws if that is past the limit. */
export function bufferBytesFor(format: Format, bufferMs: number, limits: Limits): number {
  const bytes = Math.ceil((bufferMs * format.rate) / 1000) * bytesPerFrame(format);
  if (bytes <= Math.min(limits.maxTotalBufferBytes, MAX_BUFFER_BYTES)) return bytes;
  throw limitError(limits, 'maxTotalBufferBytes', `A stream's buffer would take ${bytes} bytes`);
}

/** Both ends check a stream's options with this: the client to fail early, the player to be safe. */
export function checkStreamRequest(fields: Fields, limits: Limits): StreamRequest {
  const format = checkFormat(fields.format, limits);
  const request = checkSoundRequest(fields, limits);
  return { format, ...request, bufferBytes: bufferBytesFor(format, request.bufferMs, limits) };
}

/** Checks a sound's options, which are a stream's without the format. */
export function checkSoundRequest(fields: Fields, limits: Limits): SoundRequest {
  const number = (name: string, min: number, max: number) => optionalNumber(fields, name, min, max);
  const prebufferMs = number('prebufferMs', 0, Infinity);
  const queue = fields.queue ?? undefined;
  return {
    ...checkCommon(fields, limits, 1, prebufferMs),
    prebufferMs,
    volume: number('volume', 0, MAX_VOLUME),
    fadeMs: number('fadeMs', 0, MAX_FADE_MS),
    speed: number('speed', MIN_SPEED, MAX_SPEED),
    duck: number('duck', 0, 1),
    startAt: number('startAt', 0, Number.MAX_SAFE_INTEGER),
    queue: queue === undefined ? undefined : checkText('queue', queue, MAX_QUEUE_LENGTH),
    live: fields.live === true,
  };
}

/** Checks a recording's options, at both ends. */
export function checkRecordRequest(fields: Fields, limits: Limits): RecordRequest {
  const from = fields.from ?? 'microphone';
  const cancelEcho = fields.cancelEcho === true;
  if (from !== 'microphone' && from !== 'mix') {
    throw new WavepipeError(
      'BAD_OPTION',
      `from must be "microphone" or "mix", not ${quote(from, 40)}.`,
    );
  }
  const channel = optionalWholeNumber(fields, 'channel', 0, limits.maxChannels - 1);
  const muteWhilePlaying = checkMuteTail(fields);
  const forInputs = {
    device: fields.device,
    channel,
    cancelEcho: cancelEcho || undefined,
    muteWhilePlaying,
  };
  for (const [name, value] of Object.entries(from === 'mix' ? forInputs : {})) {
    if (value === undefined || value === null) continue;
    throw new WavepipeError(
      'BAD_OPTION',
      `${name} applies only to a microphone, and not to a recording of the player's mix.`,
    );
  }
  const format = checkFormat(fields.format, limits);
  const common = checkCommon(fields, limits, MIN_RECORDING_BUFFER_MS);
  return {
    format,
    ...common,
    bufferBytes: bufferBytesFor(format, common.bufferMs, limits),
    from,
    cancelEcho,
    channel,
    muteWhilePlaying,
    duck: optionalNumber(fields, 'duck', 0, 1),
    chunkFrames: optionalWholeNumber(fields, 'chunkFrames', 1, framesIn(MAX_CHUNK_MS, format.rate)),
  };
}

/** A wrong signal must be refused before a stream or a microphone is opened, or nobody could close it. */
export function checkSignal(signal: AbortSignal | undefined): void {
  if (!signal || typeof signal.addEventListener === 'function') return;
  throw new WavepipeError('BAD_OPTION', `signal must be an AbortSignal, not ${quote(signal, 40)}.`);
}
