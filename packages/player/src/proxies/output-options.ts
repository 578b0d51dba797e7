import { resolve } from 'node:path';
import {
  checkRange,
  isFileDevice,
  type OptionNames,
  quote,
  suggestion,
  WavepipeError,
} from '@wavepipe/core';
import { checkFormat, type Encoding, parseEncoding } from '@wavepipe/pcm';
import { type BackendName, BACKENDS } from '../shared/backend-names.js';
import type { OutputSettings } from '../shared/messages.js';

/** Which device to play to. */
export interface DeviceOptions {
  /**
   * A device's name or part of it, `null`, or `file:PATH`.
   * Default: `WAVEPIPE_DEVICE`, or else the system's default.
   */
  readonly device?: string;
  /**
   * Default: `WAVEPIPE_BACKEND`, or else `winmm` on Windows, `pulse` on Linux if a sound server
   * answers, and otherwise `portaudio`.
   */
  readonly backend?: BackendName;
  /** The size of the device's buffer, from 3 to 2000. Default: 40, or 120 with `winmm`. */
  readonly latencyMs?: number;
  /** How long sound waits for a device that has gone, before it fails. Default: 10000. */
  readonly deviceTimeoutMs?: number;
  /**
   * Output latency that the device does not report, such as a television's: up to 2000. Default: 0.
   */
  readonly outputDelayMs?: number;
  /**
   * Called when a setting is ignored, because this process already has the device open with another
   * value.
   */
  readonly onWarning?: (message: string) => void;
}

/** Which device to play to, and how to run it. */
export interface OutputOptions extends DeviceOptions {
  /** The device's rate. Default: the first stream's if that is 44100 or more, or else 48000. */
  readonly rate?: number;
  /** The device's channels. Default: 2. */
  readonly channels?: number;
  /** The encoding of a `file:` device. Default: `s16le`. A WAV file takes the first stream's bit depth. */
  readonly encoding?: Encoding;
  /**
   * Keeps the device running on silence, for outputs that go to sleep and miss the start of a
   * sound.
   */
  readonly keepAwake?: boolean;
}

export const DEVICE_OPTIONS: OptionNames<DeviceOptions> = {
  device: true,
  backend: true,
  latencyMs: true,
  deviceTimeoutMs: true,
  outputDelayMs: true,
  onWarning: true,
};
export const OUTPUT_OPTIONS: OptionNames<OutputOptions> = {
  ...DEVICE_OPTIONS,
  rate: true,
  channels: true,
  encoding: true,
  keepAwake: true,
};

function parseBackend(name: string): BackendName {
  const backend = BACKENDS.find((known) => known === name.toLowerCase());
  if (backend) return backend;
  throw new WavepipeError(
    'BAD_OPTION',
    `Unknown back end ${quote(name)}.${suggestion(name, BACKENDS)} The back ends are ${BACKENDS.join(', ')}.`,
  );
}

function resolveTarget(options: DeviceOptions): Pick<OutputSettings, 'backend' | 'device'> {
  const backendName = options.backend ?? process.env.WAVEPIPE_BACKEND;
  const backend = backendName ? parseBackend(String(backendName)) : undefined;
  const device = options.device ?? (backend === 'null' ? '' : (process.env.WAVEPIPE_DEVICE ?? ''));
  if (typeof device !== 'string') {
    throw new WavepipeError(
      'BAD_OPTION',
      `A device is chosen by its name, not by ${quote(device)}.`,
    );
  }

  if (backend === 'file' || isFileDevice(device)) {
    const path = device.replace(/^file:/i, '');
    if (path) return { backend: 'file', device: `file:${resolve(path)}` };
    throw new WavepipeError(
      'BAD_OPTION',
      'The file back end needs a device such as "file:out.wav".',
    );
  }
  if (backend === 'null' || device.toLowerCase() === 'null')
    return { backend: 'null', device: 'null' };
  return { backend, device: device === '' || device === 'default' ? undefined : device };
}

/** Checks the options, and fills them in from the environment. */
export function resolveOutput(options: OutputOptions): OutputSettings {
  const { latencyMs, rate, channels, encoding, outputDelayMs, deviceTimeoutMs = 10_000 } = options;
  checkFormat({ rate: rate ?? 48000, channels: channels ?? 2, encoding: 's16le' });
  return {
    ...resolveTarget(options),
    latencyMs: latencyMs === undefined ? undefined : checkRange('latencyMs', latencyMs, 3, 2000),
    outputDelayMs:
      outputDelayMs === undefined ? undefined : checkRange('outputDelayMs', outputDelayMs, 0, 2000),
    rate,
    channels,
    encoding: encoding === undefined ? undefined : parseEncoding(encoding),
    keepAwake: options.keepAwake === true,
    deviceTimeoutMs: checkRange('deviceTimeoutMs', deviceTimeoutMs, 0, Infinity),
  };
}
