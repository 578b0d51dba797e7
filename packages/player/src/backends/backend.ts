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

export interface Backend {
  readonly name: BackendName;
  readonly library?: string;
  readonly defaultLatencyMs: number;
  /** Whether it hears from its device through the audio thread's event loop. */
  readonly needsEventLoop?: boolean;
  list(): DeviceInfo[] | Promise<DeviceInfo[]>;
  /** Throws NO_DEVICE or DEVICE_BUSY. */
  open(request: DeviceRequest): Device | Promise<Device>;
  /** Frees what outlives a device. */
  dispose?(): void;
}

/** What `unheard` answers when the device has played all that it had, and wanted more. */
export const RAN_DRY = -1;

/** An open device. It is stopped until it is written to. A call throws if the device has gone. */
export interface Device {
  readonly name: string;
  readonly format: Format;
  /** How many frames the engine writes at once. */
  readonly periodFrames: number;
  /** How many frames it keeps unheard, at most. A write within that does not block. */
  readonly bufferFrames: number;
  /** With no more than this unheard, the device is about to run dry. */
  readonly reserveFrames: number;
  /** How much silence must follow a sound to be sure that it has left the device. */
  readonly tailFrames: number;
  /** Whether `unheard` is right to a few frames, so that a fade can be replayed from there. */
  readonly isExact: boolean;
  /** Frames written and not yet heard, or RAN_DRY. */
  unheard(): number;
  /** Queues the first `frames` of `bytes`. */
  write(bytes: Uint8Array, frames: number): void;
  /** Stops, and forgets what is unheard. */
  stop(): void;
  /** Sleeps until the device wants more, or for `ms`. Without this the engine sleeps by the clock. */
  wait?(ms: number): void;
  close(): void | Promise<void>;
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
