import type { DeviceInfo } from '@wavepipe/core';
import { encodeWavFormat, type Format } from '@wavepipe/pcm';
import {
  type Backend,
  chooseDevice,
  type OutputDevice,
  type DeviceRequest,
  noCommonRate,
} from '../backend.js';
import type { Pointer } from '../koffi.js';
import { WinmmDevice } from './device.js';
import { check, systemError } from './errors.js';
import * as mm from './binding.js';

/** WAVEOUTCAPS cuts names off at this length. */
const MAX_NAME_LENGTH = 31;

/** The ways in which drivers refuse a format. */
const REFUSALS = [mm.WAVERR_BADFORMAT, mm.MMSYSERR_NOTSUPPORTED, mm.MMSYSERR_INVALPARAM];

/** WAVEFORMATEX for 16-bit mono and stereo, and WAVEFORMATEXTENSIBLE for all else. */
function waveFormat(format: Format): Uint8Array {
  const fields = encodeWavFormat(format, format.encoding !== 's16le');
  return Buffer.concat([fields], Math.max(fields.length, 18));
}

export class WinmmBackend implements Backend {
  readonly name = 'winmm';
  readonly library = 'winmm.dll';
  /** cubeb keeps at least 100 ms queued on real Windows; the rest is the lag of the position. */
  readonly defaultLatencyMs = 120;

  readonly #api: mm.Winmm;
  #device: WinmmDevice | undefined;

  constructor(api: mm.Winmm) {
    this.#api = api;
  }

  list(): DeviceInfo[] {
    return Array.from({ length: this.#api.waveOutGetNumDevs() }, (_, id) => {
      const caps = { szPname: '', wChannels: 2 };
      check(this.#api, 'waveOutGetDevCapsW', this.#api.waveOutGetDevCapsW(id, caps), 'NO_DEVICE');
      return {
        name: caps.szPname,
        backend: this.name,
        hostApi: 'MME',
        // Windows moves its default device to the head of the list.
        isDefault: id === 0,
        maxChannels: caps.wChannels,
        defaultRate: 48000,
      };
    });
  }

  open(request: DeviceRequest): OutputDevice {
    const api = this.#api;
    const devices = this.list();
    const device = chooseDevice(devices, request.name?.slice(0, MAX_NAME_LENGTH));
    const id = request.name === undefined ? mm.WAVE_MAPPER : devices.indexOf(device);
    const rates = [...request.rates, device.defaultRate, 44100];

    // The driver signals an event. A JavaScript callback would hold winmm's thread until ours
    // answered, which deadlocks a reset and faults at exit.
    const event = api.CreateEventW(null, 0, 0, null);
    if (!event) throw systemError(api, 'CreateEventW', 'NO_DEVICE');
    const opened: [Pointer | null] = [null];
    let format: Format | undefined;
    try {
      format = rates
        .flatMap((rate) =>
          (['f32le', 's16le'] as const).map((encoding) => ({
            rate,
            channels: request.channels,
            encoding,
          })),
        )
        .find((candidate) => {
          const result = api.waveOutOpen(
            opened,
            id,
            waveFormat(candidate),
            event,
            null,
            mm.CALLBACK_EVENT,
          );
          if (REFUSALS.includes(result)) return false;
          check(
            api,
            'waveOutOpen',
            result,
            result === mm.MMSYSERR_ALLOCATED ? 'DEVICE_BUSY' : 'NO_DEVICE',
          );
          return true;
        });
    } finally {
      if (!format) api.CloseHandle(event);
    }
    if (!format) throw noCommonRate(device.name, rates);
    return (this.#device = new WinmmDevice(
      api,
      opened[0]!,
      event,
      device.name,
      format,
      request.latencyMs,
    ));
  }

  wait(ms: number): boolean {
    if (!this.#device?.isRunning) return false;
    this.#device.wait(ms);
    return true;
  }
}
