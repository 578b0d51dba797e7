import type { DeviceInfo } from '@wavepipe/core';
import { encodeWavFormat, type Format } from '@wavepipe/pcm';
import {
  type Backend,
  chooseDevice,
  type DeviceRequest,
  type InputDevice,
  type InputRequest,
  noCommonRate,
  type OutputDevice,
  withPermissionAdvice,
} from '../backend.js';
import type { Direction } from '../../shared/backend-names.js';
import type { Pointer } from '../koffi.js';
import { callSlow } from '../slow-calls.js';
import { check, systemError } from './errors.js';
import { HeaderRing, type WaveDevice } from './header-ring.js';
import { WinmmInput } from './input.js';
import { WinmmOutput } from './output.js';
import * as mm from './binding.js';

const FAMILIES = { output: 'waveOut', input: 'waveIn' } as const;

/** WAVEOUTCAPS cuts names off at this length. */
const MAX_NAME_LENGTH = 31;

/** The ways in which drivers refuse a format. */
const REFUSALS = [mm.WAVERR_BADFORMAT, mm.MMSYSERR_NOTSUPPORTED, mm.MMSYSERR_INVALPARAM];

/** WAVEFORMATEX for 16-bit mono and stereo, and WAVEFORMATEXTENSIBLE for all else. */
function waveFormat(format: Format): Uint8Array {
  const fields = encodeWavFormat(format, format.encoding !== 's16le');
  return Buffer.concat([fields], Math.max(fields.length, 18));
}

/** Makes an output or an input of an open device, and closes the device if that fails. */
async function withRing<D>(
  wave: WaveDevice,
  make: (ring: HeaderRing) => D | Promise<D>,
): Promise<D> {
  const ring = new HeaderRing(wave);
  try {
    return await make(ring);
  } catch (error) {
    await ring.close().catch(() => {});
    throw error;
  }
}

export class WinmmBackend implements Backend {
  readonly name = 'winmm';
  readonly library = 'winmm.dll';
  /**
   * Firefox's cubeb keeps at least 100 ms queued on real Windows. The other 20 ms are the output's
   * lag.
   */
  readonly defaultLatencyMs = 120;

  readonly #api: mm.Winmm;
  #output: WinmmOutput | undefined;

  constructor(api: mm.Winmm) {
    this.#api = api;
  }

  list(direction: Direction): DeviceInfo[] {
    const api = this.#api;
    const family = FAMILIES[direction];
    return Array.from({ length: api[`${family}GetNumDevs`]() }, (_, id) => {
      const caps = { szPname: '', wChannels: 2 };
      check(api, `${family}GetDevCapsW`, api[`${family}GetDevCapsW`](id, caps), 'NO_DEVICE');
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

  async open({ name, rates, channels, latencyMs }: DeviceRequest): Promise<OutputDevice> {
    const { id, device } = this.#choose('output', name);
    const { wave, format } = await this.#open('waveOut', id, device, rates, channels);
    return (this.#output = await withRing(
      wave,
      (ring) => new WinmmOutput(ring, device.name, format, latencyMs),
    ));
  }

  async openInput({ name, channels }: InputRequest): Promise<InputDevice> {
    const { id, device } = this.#choose('input', name);
    try {
      // A driver that converts to any count states 0 or 0xffff.
      const isStated = device.maxChannels > 0 && device.maxChannels < 0xffff;
      const count = isStated ? device.maxChannels : channels;
      const { wave, format } = await this.#open('waveIn', id, device, [], count);
      return await withRing(wave, (ring) => WinmmInput.start(ring, device.name, format));
    } catch (error) {
      throw withPermissionAdvice(error);
    }
  }

  wait(ms: number): boolean {
    if (!this.#output?.isRunning) return false;
    this.#output.wait(ms);
    return true;
  }

  #choose(direction: Direction, name: string | undefined): { id: number; device: DeviceInfo } {
    const devices = this.list(direction);
    const device = chooseDevice(devices, name?.slice(0, MAX_NAME_LENGTH), direction);
    return { device, id: name === undefined ? mm.WAVE_MAPPER : devices.indexOf(device) };
  }

  async #open(
    family: mm.Family,
    id: number,
    device: DeviceInfo,
    wantedRates: readonly number[],
    channels: number,
  ): Promise<{ wave: WaveDevice; format: Format }> {
    const api = this.#api;
    const rates = [...wantedRates, device.defaultRate, 44100];
    const formats = rates.flatMap((rate) =>
      (['f32le', 's16le'] as const).map((encoding) => ({ rate, channels, encoding })),
    );

    // The driver signals an event rather than a callback. A JavaScript callback would block winmm's
    // thread until the audio thread answered, which deadlocks a reset and crashes at exit.
    const event = api.CreateEventW(null, 0, 0, null);
    if (!event) throw systemError(api, 'CreateEventW', 'NO_DEVICE');
    const name = `${family}Open` as const;
    try {
      for (const format of formats) {
        const opened: [Pointer | null] = [null];
        const result = await callSlow(
          api[name],
          opened,
          id,
          waveFormat(format),
          event,
          null,
          mm.CALLBACK_EVENT,
        );
        if (REFUSALS.includes(result)) continue;
        check(api, name, result, result === mm.MMSYSERR_ALLOCATED ? 'DEVICE_BUSY' : 'NO_DEVICE');
        return { wave: { api, family, handle: opened[0]!, event }, format };
      }
      throw noCommonRate(device.name, rates);
    } catch (error) {
      api.CloseHandle(event);
      throw error;
    }
  }
}
