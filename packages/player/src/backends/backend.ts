// What the engine asks of a back end. Only the audio thread calls any of it.
import { type DeviceInfo, framesIn, quote, WavepipeError } from '@wavepipe/core';
import type { Encoding, Format } from '@wavepipe/pcm';

export const BACKENDS = ['portaudio', 'winmm', 'naudiodon', 'file', 'null'] as const;

/** The ways to reach a device. */
export type BackendName = (typeof BACKENDS)[number];

export interface DeviceRequest {
  /** A name or part of one; the default device if there is none. */
  readonly name?: string;
  /** In order of preference. The device's own rate is the last resort. */
  readonly rates: readonly number[];
  readonly channels: number;
  readonly latencyMs: number;
  /** What the user asked for, and the encoding of the first stream. Only files heed them. */
  readonly fixedRate?: number;
  readonly fixedEncoding?: Encoding;
  readonly sourceEncoding?: Encoding;
}

export interface InputRequest {
  /** A name or part of one; the default input if there is none. */
  readonly name?: string;
  /** The most that is wanted. The rate is the device's own. */
  readonly channels: number;
}

export type Direction = 'output' | 'input';

export interface Backend {
  readonly name: BackendName;
  readonly library?: string;
  readonly defaultLatencyMs: number;
  /** Whether it hears from its devices through the audio thread's event loop. */
  readonly needsEventLoop?: boolean;
  list(direction: Direction): DeviceInfo[] | Promise<DeviceInfo[]>;
  /** Throws NO_DEVICE or DEVICE_BUSY. */
  open(request: DeviceRequest): OutputDevice | Promise<OutputDevice>;
  /** The same for an input, which captures from now on. */
  openInput?(request: InputRequest): InputDevice | Promise<InputDevice>;
  /** Whether a device that would not open might do so once the back end's others are closed. */
  isInItsOwnWay?(error: WavepipeError, name: string | undefined): boolean;
  /**
   * Sleeps until one of its devices needs the engine, or for `ms`, and says whether it had a way
   * to. Without this the engine sleeps by the clock.
   */
  wait?(ms: number): boolean;
  /** Frees what outlives a device. */
  dispose?(): void;
}

export interface DeviceSpec {
  readonly name: string;
  readonly format: Format;
  /** How many frames the engine writes at once; or how many an input gathers between two reads. */
  readonly periodFrames: number;
}

/** An open device. Any call throws an error with a `code` if the device has gone. */
export interface Device {
  readonly spec: DeviceSpec;
  close(): void | Promise<void>;
}

export interface OutputSpec extends DeviceSpec {
  /** How many frames it keeps unheard, at most. A write within that does not block. */
  readonly bufferFrames: number;
  /** With no more than this unheard, the device is about to run dry. */
  readonly reserveFrames: number;
  /** How much silence must follow a sound to be sure that it has left the device. */
  readonly tailFrames: number;
  /** Whether its position is right to a few frames, so that a fade can be replayed from there. */
  readonly isExact: boolean;
}

/** A device's answer. It is filled in and not returned, so that asking makes no garbage. */
export class Reading {
  /** Set by the engine before it asks: the monotonic clock. */
  nowMs = 0;
  /** For an output, the frames that are written and unheard. For an input, those just read. */
  frames = 0;
  /**
   * How long before `nowMs` an output's count was true, or the first of an input's frames reached
   * the microphone. An input in doubt errs towards 0: the engine goes by the earliest times.
   */
  ageMs = 0;
  /** An output ran dry; or an input overran, and lost frames just before these. */
  hasBroken = false;
}

/** It is stopped until it is written to. */
export interface OutputDevice extends Device {
  readonly spec: OutputSpec;
  /** The reading comes with no frames, no age and no break. */
  poll(reading: Reading): void;
  /** Queues the first `frames` of `bytes`. */
  write(bytes: Uint8Array, frames: number): void;
  /** Stops, and forgets what is unheard. */
  abort(): void;
}

export interface InputDevice extends Device {
  /** Moves up to `frames` that have been captured into `bytes`, without waiting for any. */
  read(bytes: Uint8Array, frames: number, reading: Reading): void;
}

/** Sound servers and drivers hold some audio beyond the position that they report. */
export const TAIL_MS = 60;

/** Three periods make a buffer; past 10 ms a longer one would save little and delay controls. */
export function periodFor(latencyMs: number, rate: number): number {
  return Math.max(framesIn(Math.min(latencyMs / 3, 10), rate), 16);
}

/** Finds a device by its name, or else by a part of it in any letter case. */
export function chooseDevice<T extends DeviceInfo>(devices: readonly T[], name?: string): T {
  const part = name?.toLowerCase() ?? '';
  const found =
    name === undefined
      ? (devices.find((device) => device.isDefault) ?? devices[0])
      : (devices.find((device) => device.name === name) ??
        devices.find((device) => device.name.toLowerCase().includes(part)));
  if (found) return found;

  const names = devices.map((device) => quote(device.name)).join(', ');
  throw new WavepipeError(
    'NO_DEVICE',
    devices.length > 0
      ? `No audio device is named ${quote(name)}. The devices are ${names}.`
      : `No audio device was found${name === undefined ? '' : ` to match ${quote(name)}`}. ` +
          'Plug one in, or use the device "file:out.wav" or "null".',
  );
}

export function noCommonRate(name: string, rates: readonly number[]): WavepipeError {
  return new WavepipeError(
    'NO_DEVICE',
    `${quote(name)} takes none of ${[...new Set(rates)].join(', ')} Hz.`,
  );
}
