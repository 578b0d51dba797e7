// What the engine asks of a back end. Only the audio thread calls any of it.
import { codeOf, type DeviceInfo, framesIn, messageOf, quote, WavepipeError } from '@wavepipe/core';
import type { Encoding, Format } from '@wavepipe/pcm';

export const BACKENDS = ['pulse', 'portaudio', 'winmm', 'naudiodon', 'file', 'null'] as const;

/** The ways to reach a device. */
export type BackendName = (typeof BACKENDS)[number];

export interface DeviceRequest {
  /** A name or part of one; the default device if there is none. */
  readonly name?: string;
  /** In order of preference. The device's own rate is the last resort. */
  readonly rates: readonly number[];
  readonly channels: number;
  readonly latencyMs: number;
  /** What the user asked for, and the first stream's encoding: for a device that would take any. */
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
  /** Why it is the one in use, if nobody named it. */
  readonly reason?: string;
  readonly defaultLatencyMs: number;
  /** Whether it hears from its devices through the audio thread's event loop. */
  readonly needsEventLoop?: boolean;
  /** If one device is `wanted`, the list is the one in which `open` would look for it. */
  list(direction: Direction, wanted?: string): DeviceInfo[] | Promise<DeviceInfo[]>;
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

/** How an output moves, and tells of it. */
export interface OutputTiming {
  /** How far its count may trail the truth, because it moves in steps. */
  readonly stepFrames: number;
  /** How many unheard frames lie beyond its queue, on their way to the ear. */
  readonly lagFrames: number;
  /** It does not start, or start again after running dry, with fewer frames than this. */
  readonly startFrames: number;
  /** Whether it sounds from the moment that it has those. If not, it is believed once it moves. */
  readonly startsAtOnce: boolean;
  /**
   * - `instant`: `abort` silences it then and there, and it can go on at once.
   * - `rough`: `abort` silences it at a frame that nobody knows.
   * - `never`: what is queued will be heard, so `abort` is called only when that is silence.
   */
  readonly aborts: 'instant' | 'rough' | 'never';
}

/** The timing of an output that hides nothing. */
export const EXACT_TIMING: OutputTiming = {
  stepFrames: 0,
  lagFrames: 0,
  startFrames: 0,
  startsAtOnce: true,
  aborts: 'instant',
};

export interface OutputSpec extends DeviceSpec, OutputTiming {
  /** How many frames to keep in its queue. A write within that does not block. */
  readonly bufferFrames: number;
  /** How far that can grow while it is open, if at all. */
  readonly maxBufferFrames?: number;
  /** With no more than this queued, the device is about to run dry. */
  readonly reserveFrames: number;
  /** How much silence must follow a sound to be sure that it has left the device. */
  readonly tailFrames: number;
  /** Whether one write may bring several periods. */
  readonly takesBatches?: boolean;
  /** Whether it may stand still and go on with its queue whole, as a sound server does. */
  readonly mayStandStill?: boolean;
  /** What its position goes by, and how exact that is, in words. */
  readonly precision?: string;
}

/** A device's answer. It is filled in and not returned, so that asking makes no garbage. */
export class Reading {
  /** Set by the engine before it asks: the monotonic clock. */
  nowMs = 0;
  /** Set by the engine too: an output that keeps its last count should get a new one. */
  isUrgent = false;
  /** For an output, the frames in its queue, and its lag. For an input, those just read. */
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
  /** `poll` may replace it, as when a server moves the sound. The format and the period stay. */
  readonly spec: OutputSpec;
  /** The reading comes with no frames, no age and no break. */
  poll(reading: Reading): void;
  /** Queues the first `frames` of `bytes`. */
  write(bytes: Uint8Array, frames: number): void;
  /** Stops, and forgets what is unheard. */
  abort(): void;
  /** Takes the last frames out of its queue while it plays on. A write follows at once. */
  takeBack?(frames: number): void;
  /** Whether opening it again would give another device, as the system's default has changed. */
  isOutdated?(): boolean;
}

export interface InputDevice extends Device {
  /** Moves up to `frames` that have been captured into `bytes`, without waiting for any. */
  read(bytes: Uint8Array, frames: number, reading: Reading): void;
}

/** Sound servers and drivers hold some audio beyond the position that they report. */
export const TAIL_MS = 60;

/** How much an input gathers between two reads. */
export const INPUT_PERIOD_MS = 10;
/** An input that gives nothing for this long has gone. Bluetooth can need a second to start. */
export const INPUT_SILENT_MS = 3000;

/** Three periods make a buffer; past 10 ms a longer one would save little and delay controls. */
export function periodFor(latencyMs: number, rate: number): number {
  return Math.max(framesIn(Math.min(latencyMs / 3, 10), rate), 16);
}

const PERMISSION_ADVICE = `Check that this program has permission to use the microphone: ${
  process.platform === 'linux'
    ? 'its user may need to be in the group "audio".'
    : "see Microphone, under Privacy in the system's settings."
}`;

/** Finds a device by its name, or else by a part of it in any letter case. */
export function chooseDevice<T extends DeviceInfo>(
  devices: readonly T[],
  name?: string,
  direction: Direction = 'output',
): T {
  const part = name?.toLowerCase() ?? '';
  const found =
    name === undefined
      ? (devices.find((device) => device.isDefault) ?? devices[0])
      : (devices.find((device) => device.name === name || device.alias === name) ??
        devices.find((device) => device.name.toLowerCase().includes(part)));
  if (found) return found;

  const names = devices.map((device) => quote(device.name)).join(', ');
  const [kind, advice] =
    direction === 'input'
      ? ['input', `Plug one in, or use the input "file:in.wav" or "null". ${PERMISSION_ADVICE}`]
      : ['device', 'Plug one in, or use the device "file:out.wav" or "null".'];
  throw new WavepipeError(
    'NO_DEVICE',
    devices.length > 0
      ? `No audio ${kind} is named ${quote(name)}. The ${kind}s are ${names}.`
      : `No audio ${kind} was found${name === undefined ? '' : ` to match ${quote(name)}`}. ${advice}`,
  );
}

/** A system that refuses the microphone gives an error about something else, or hides it. */
export function withPermissionAdvice(error: unknown): unknown {
  if (!codeOf(error) || codeOf(error) === 'DEVICE_BUSY') return error;
  return new WavepipeError('NO_DEVICE', `${messageOf(error)} ${PERMISSION_ADVICE}`, {
    cause: error,
  });
}

export function noCommonRate(name: string, rates: readonly number[]): WavepipeError {
  return new WavepipeError(
    'NO_DEVICE',
    `${quote(name)} takes none of ${[...new Set(rates)].join(', ')} Hz.`,
  );
}
