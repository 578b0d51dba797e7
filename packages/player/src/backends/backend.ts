// The interfaces that every back end implements. Only the audio thread calls them.
import { codeOf, type DeviceInfo, framesIn, messageOf, quote, WavepipeError } from '@wavepipe/core';
import type { Encoding, Format } from '@wavepipe/pcm';
import type { BackendName, Direction } from '../shared/backend-names.js';

/** What the engine asks for when it opens an output. The device's `spec` says what it got. */
export interface DeviceRequest {
  /** The device's name or a part of it. Without one, the default device is opened. */
  readonly name?: string;
  /** The rates to try, in order of preference. The device's own rate is the last resort. */
  readonly rates: readonly number[];
  readonly channels: number;
  readonly latencyMs: number;
  /**
   * The rate and encoding that the user set, and the first stream's encoding. They matter to a
   * device that accepts any format, such as a file.
   */
  readonly fixedRate?: number;
  readonly fixedEncoding?: Encoding;
  readonly sourceEncoding?: Encoding;
}

export interface InputRequest {
  /** The input's name or a part of it. Without one, the default input is opened. */
  readonly name?: string;
  /**
   * The most channels that a recording needs so far. It matters only to an input that has no count
   * of its own. Every other input gives all of its channels, and each runs at its own rate.
   */
  readonly channels: number;
}

/** One audio library or system interface, which lists and opens devices. */
export interface Backend {
  readonly name: BackendName;
  readonly library?: string;
  /** Why this back end was chosen, if the user did not name one. */
  readonly reason?: string;
  readonly defaultLatencyMs: number;
  /** Whether the back end gets its devices' progress through the audio thread's event loop. */
  readonly needsEventLoop?: boolean;
  /** Lists the devices. Given a `wanted` name, it returns the list that `open` would search. */
  list(direction: Direction, wanted?: string): DeviceInfo[] | Promise<DeviceInfo[]>;
  /** Opens an output, or throws NO_DEVICE or DEVICE_BUSY. */
  open(request: DeviceRequest): OutputDevice | Promise<OutputDevice>;
  /** Opens an input and starts capturing, or throws as `open` does. */
  openInput?(request: InputRequest): InputDevice | Promise<InputDevice>;
  /**
   * Whether a device that failed to open might open once this back end's other devices are closed.
   */
  mayBlockItself?(error: WavepipeError, name: string | undefined): boolean;
  /**
   * Sleeps until one of the back end's devices needs the engine, or for `ms` at most. Returns false
   * if it has nothing to wait on, and the engine then sleeps by the clock.
   */
  wait?(ms: number): boolean;
  /** Frees what the back end keeps between devices, such as a connection or a file. */
  dispose?(): void;
}

export interface DeviceSpec {
  readonly name: string;
  /** The name that finds this same device after it has been away. Default: the one asked for. */
  readonly lastingName?: string;
  readonly format: Format;
  /** How many frames the engine writes at once; or how many an input gathers between two reads. */
  readonly periodFrames: number;
}

/** An open device. Any call throws an error with a `code` if the device has gone. */
export interface Device {
  readonly spec: DeviceSpec;
  /**
   * Whether the device must be closed and opened again, as when the system's default device or its
   * format has changed.
   */
  isOutdated?(): boolean;
  close(): void | Promise<void>;
}

/** How an output starts and stops, and how accurately it reports its progress. */
export interface OutputTiming {
  /** The size of the steps in which the reported count moves. It may be late by this much. */
  readonly stepFrames: number;
  /** The output latency: frames that have left the device's queue but are not heard yet. */
  readonly lagFrames: number;
  /** The device needs this many frames queued to start, and to restart after an underrun. */
  readonly startFrames: number;
  /**
   * Whether the device sounds as soon as it has `startFrames`. If not, the engine treats it as
   * started only once its count moves.
   */
  readonly startsAtOnce: boolean;
  /**
   * What `abort` does to the audio in the device's queue:
   * - `instant`: it is silenced at once, at a known frame, and the device can restart at once.
   * - `rough`: it is silenced at an unknown frame.
   * - `never`: it is heard anyway, so the engine calls `abort` only when the queue holds silence.
   */
  readonly aborts: 'instant' | 'rough' | 'never';
}

/** The timing of an ideal output, with an exact count, no latency and an instant abort. */
export const EXACT_TIMING: OutputTiming = {
  stepFrames: 0,
  lagFrames: 0,
  startFrames: 0,
  startsAtOnce: true,
  aborts: 'instant',
};

export interface OutputSpec extends DeviceSpec, OutputTiming {
  /** How many frames to keep in the device's queue. Writes up to this amount do not block. */
  readonly bufferFrames: number;
  /** How far `bufferFrames` can grow without reopening the device. Default: not at all. */
  readonly maxBufferFrames?: number;
  /** A write that takes the device's own count of its queue past this would block. */
  readonly capacityFrames?: number;
  /** With no more than this queued, the device is about to underrun. */
  readonly reserveFrames: number;
  /** How much silence must follow a sound to push its last frame out of the device. */
  readonly tailFrames: number;
  /** Whether it must get no silence after or between sounds, as a file that records them. */
  readonly omitsPadding?: boolean;
  /** Whether one write may hold several periods. */
  readonly takesBatches?: boolean;
  /** Whether the device may stall for a while and lose nothing, as a sound server can. */
  readonly survivesStalls?: boolean;
  /** Tells the user where the position comes from and how accurate it is. */
  readonly precision?: string;
}

/** The result of `poll` or `read`. The device fills in a reused object, to avoid allocating. */
export class DeviceReading {
  /** The monotonic clock, which the engine sets before the call. */
  nowMs = 0;
  /** Set by the engine to make an output that caches its count fetch a fresh one. */
  isUrgent = false;
  /**
   * For an output, the frames in its queue plus `lagFrames`. For an input, the frames just read.
   */
  frames = 0;
  /**
   * How long before `nowMs` an output's count was true, or an input's first frame reached the
   * microphone. An input that is unsure should give too little, since the engine trusts the
   * readings that imply the earliest times.
   */
  ageMs = 0;
  /** Whether an output has underrun, or an input has overrun and lost frames just before these. */
  hasXrun = false;
}

/** An open output. It is stopped until the first write. */
export interface OutputDevice extends Device {
  /**
   * `poll` may replace the spec, as when a server changes sinks. The format and period never
   * change.
   */
  readonly spec: OutputSpec;
  /** Reports the device's progress. The engine zeroes `frames`, `ageMs` and `hasXrun` first. */
  poll(reading: DeviceReading): void;
  /** Queues the first `frames` of `bytes`. */
  write(bytes: Uint8Array, frames: number): void;
  /** Stops the device and drops its queue, as far as `spec.aborts` says. */
  abort(): void;
  /**
   * Removes the last `frames` from the queue while the device plays on. A write follows at once.
   */
  rewind?(frames: number): void;
}

export interface InputSpec extends DeviceSpec {
  /**
   * Set if the channels are separate inputs, and not a layout of speakers. A mono recording mixes
   * this many of the first ones, and any other recording takes them by their numbers.
   */
  readonly monoChannels?: number;
}

export interface InputDevice extends Device {
  readonly spec: InputSpec;
  /** Moves up to `frames` that have been captured into `bytes`, without waiting for any. */
  read(bytes: Uint8Array, frames: number, reading: DeviceReading): void;
}

/**
 * The usual length of `tailFrames`. Servers and drivers hold some audio past the position that they
 * report.
 */
export const TAIL_MS = 60;

/** How much an input gathers between two reads. */
export const INPUT_PERIOD_MS = 10;
/**
 * A mono recording from a sound card mixes only its first two inputs. An audio interface may have
 * dozens, which are mostly unused or carry its own playback.
 */
export const CARD_MONO_CHANNELS = 2;

/**
 * The frames in a period: a third of the buffer, but at most 10 ms, since a longer period would
 * save little CPU and would delay controls.
 */
export function periodFor(latencyMs: number, rate: number): number {
  return Math.max(framesIn(Math.min(latencyMs / 3, 10), rate), 16);
}

const PERMISSION_ADVICE = `Check that this program has permission to use the microphone: ${
  process.platform === 'linux'
    ? 'its user may need to be in the group "audio".'
    : "see Microphone, under Privacy in the system's settings."
}`;

/** Finds a device by its name, or else by a part of it in any letter case. */
export function findDevice<T extends Pick<DeviceInfo, 'name' | 'alias' | 'isDefault'>>(
  devices: readonly T[],
  name?: string,
): T | undefined {
  if (name === undefined) return devices.find((device) => device.isDefault) ?? devices[0];
  return (
    devices.find((device) => device.name === name || device.alias === name) ??
    devices.find((device) => device.name.toLowerCase().includes(name.toLowerCase()))
  );
}

/** Finds a device as `findDevice` does, or throws NO_DEVICE with the names that there are. */
export function chooseDevice<T extends DeviceInfo>(
  devices: readonly T[],
  name?: string,
  direction: Direction = 'output',
): T {
  const found = findDevice(devices, name);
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

/**
 * Adds advice about permissions to an input's error. A system that denies access to the microphone
 * reports an unrelated error, or hides the device.
 */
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
