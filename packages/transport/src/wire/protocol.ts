// The messages of the wire protocol. requests.ts has the requests, and docs/protocol.md describes
// both.
import {
  type DeviceStatus,
  type ErrorCode,
  type Motion,
  type Position,
  printable,
  type StreamState,
  WavepipeError,
} from '@wavepipe/core';
import type { Format } from '@wavepipe/pcm';
import type { Limits } from './limits.js';

/** The highest version that this end speaks. */
export const PROTOCOL_VERSION = 1;

/**
 * What has been added within that version. An older player would ignore these without a word, so a
 * client looks for them in WELCOME. Each text completes "The player is too old to".
 */
export const FEATURES = {
  speed: 'change the speed',
  record: 'record',
  sounds: 'open a stream with no format',
  outputs: 'play a stream on a device of its own',
  inputChannel: 'record one channel of an input',
  recordingDuck: 'lower its sound during a recording',
  halfDuplex: 'mute a recording while it plays',
} as const;
export type Feature = keyof typeof FEATURES;

/** A client's first four bytes. */
export const MAGIC = Buffer.from('WPIP');

/** Each message starts with three little-endian 32-bit words: payload length, type and stream. */
export const HEAD_BYTES = 12;

/** A payload is a JSON object, except that of Audio. Stream 0 is the connection itself. */
export enum Type {
  /** Client: `{ version, nonce? }`. */
  Hello = 1,
  /** Player: {@link Welcome}. */
  Welcome = 2,
  /** Player: {@link WireError}. The connection then closes. */
  Error = 3,
  /** Player, where a token is needed: `{ nonce, proof }`. */
  Challenge = 4,
  /** Client: `{ proof }`. */
  Proof = 5,
  /** Client: a format and playback options, under a stream number of its choosing. */
  Open = 6,
  /** Client: PCM, cut anywhere. Player, for a recording: whole frames. */
  Audio = 7,
  /** Client: no more audio will come. */
  End = 8,
  /** Player: {@link WireState}. */
  State = 9,
  /** Player: {@link WireClosed}. The stream's number is free again. */
  Closed = 10,
  /** Client: `{ id, op, ... }`. */
  Request = 11,
  /** Player: `{ id, result }` or `{ id, error }`. */
  Reply = 12,
  /** Player: the device's status, when its state changes. */
  Device = 13,
  /** Client: a format and capture options, under a stream number of its choosing. */
  Record = 14,
  /** Player: {@link WireStamp}. */
  Stamp = 15,
  /** Client: `{ credit }`, how many bytes of a recording it has room for in all. */
  Credit = 16,
  /** Player: a recording's first second was all zeros. */
  Silent = 17,
  /** Client: playback options. Opens a sound: a stream that has no format yet and can change it. */
  Sound = 18,
  /** Client: `{ format }`, for the audio of a sound that follows. */
  Format = 19,
}

export type Fields = Readonly<Record<string, unknown>>;

export interface WireError {
  readonly code: ErrorCode;
  readonly message: string;
}

/** What a client needs to know to decide whether a player should be replaced. */
export interface PlayerOrigin {
  /** The version of the package. Players of version 0.1.0 do not send it. */
  readonly release?: string;
  /** Whether a client started it, and not the user. */
  readonly isAutoStarted?: boolean;
  /** Whether its files have been removed or replaced since it started. */
  readonly isDamaged?: boolean;
}

export interface Welcome extends PlayerOrigin {
  readonly version: number;
  readonly limits: Limits;
  /** The player's monotonic clock. */
  readonly clockMs: number;
  readonly features?: readonly Feature[];
}

/**
 * A stream's latest state. Every count is a running total, so the player may skip any but the last.
 */
export interface WireState extends Motion {
  /** The stream's id in `status`. */
  readonly id: number;
  readonly state: StreamState;
  /** How many bytes of audio the client may have sent in all. */
  readonly credit: number;
  /** If present, `until` is the end of this many bytes, and audio after them extends it. */
  readonly untilBytes?: number;
  readonly underruns: number;
  readonly skipped: number;
  readonly level: number;
  /** Of a sound: whether it is near enough to the front of its queue that it should send audio. */
  readonly due?: boolean;
}

/**
 * The capture time of a recording's next frame. It is sent before the first frame, after a loss,
 * and when the device's clock has drifted.
 */
export interface WireStamp {
  /** How many frames have been sent before. */
  readonly frames: number;
  /** When the next frame reached the microphone, on the player's clock. */
  readonly atMs: number;
  /** How many frames have been lost, in all. */
  readonly lost: number;
}

export interface WireClosed {
  readonly reason: 'finished' | 'stopped' | 'failed';
  readonly frames: number;
  readonly error?: WireError;
  /** Of a recording: how many frames were lost, in all. */
  readonly lost?: number;
}

/** One stream in a player's status. */
export interface StreamStatus {
  readonly id: number;
  /** Control characters are spelt out, so it is safe to print. */
  readonly name: string;
  readonly format: Format;
  /** The name of the output that it plays to. An older player does not say. */
  readonly device?: string;
  readonly state: StreamState;
  readonly position: Position;
  /** Audio in the player that has not been heard. */
  readonly bufferedMs: number;
  /** The recent peak level, where 1 is full scale. */
  readonly level: number;
  readonly volume: number;
  readonly queue?: string;
  readonly underruns: number;
  /** How many prepared headers the stream has. A sound has none until it has audio. */
  readonly headers: number;
}

/** One recording in a player's status. */
export interface RecordingStatus {
  readonly id: number;
  /** Control characters are spelt out, so it is safe to print. */
  readonly name: string;
  readonly format: Format;
  readonly from: 'microphone' | 'mix';
  /** The input's name, or for the mix the output's. */
  readonly device: string;
  readonly cancelEcho: boolean;
  /** `waiting` means that the device has not given its first frame yet. */
  readonly state: 'waiting' | 'recording';
  readonly position: Position;
  readonly lost: Position;
}

/** What a player is doing. */
export interface PlayerStatus {
  readonly version: string;
  readonly pid: number;
  /** The player's socket. A player from `openPlayer()` has none. */
  readonly socket?: string;
  readonly connections: number;
  readonly device: DeviceStatus;
  readonly streams: readonly StreamStatus[];
  /** This is missing if the player is too old to record. */
  readonly recordings?: readonly RecordingStatus[];
}

export function writeHead(
  to: Buffer,
  at: number,
  length: number,
  type: Type,
  stream: number,
): void {
  to.writeUInt32LE(length, at);
  to.writeUInt32LE(type, at + 4);
  to.writeUInt32LE(stream, at + 8);
}

export function encodeMessage(type: Type, stream: number, fields?: object): Buffer {
  const json = fields ? JSON.stringify(fields) : '';
  const message = Buffer.allocUnsafe(HEAD_BYTES + Buffer.byteLength(json));
  writeHead(message, 0, message.write(json, HEAD_BYTES), type, stream);
  return message;
}

export function protocolError(fault: string): WavepipeError {
  return new WavepipeError('PROTOCOL_ERROR', `The other end broke the protocol: ${fault}.`);
}

export function isFields(value: unknown): value is Fields {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function decodeFields(payload: Buffer): Fields {
  if (payload.length === 0) return {};
  try {
    const fields: unknown = JSON.parse(payload.toString());
    if (isFields(fields)) return fields;
  } catch {
    // The error is thrown below.
  }
  throw protocolError('a control message is not a JSON object');
}

export function toWireError({ code, message }: WireError): WireError {
  return { code, message };
}

export function fromWireError(error: unknown, position?: Position): WavepipeError {
  const { code = 'PROTOCOL_ERROR', message = 'The player gave no reason.' } = isFields(error)
    ? error
    : {};
  return new WavepipeError(String(code) as ErrorCode, printable(String(message)), { position });
}
