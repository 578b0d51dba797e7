import type { DeviceInfo } from '@wavepipe/core';
import type { Direction } from '../../shared/backend-names.js';
import * as pa from './binding.js';
import { check } from './errors.js';

/**
 * The host APIs whose blocking calls work, best first. DirectSound's writes play nothing and report
 * success, WDM-KS refuses them, and JACK's take only stereo float. MME's can hang after a sleep.
 */
const HOST_APIS = [
  pa.paWASAPI,
  pa.paCoreAudio,
  pa.paALSA,
  pa.paPulseAudio,
  pa.paSndio,
  pa.paOSS,
  pa.paMME,
];

/** A device with its PortAudio index and the type of its host API. */
export interface ListedDevice extends DeviceInfo {
  readonly index: number;
  readonly hostType: number;
}

/** The devices that Pa_Initialize found, with those of the best host API first. */
export function listDevices(api: pa.PortAudio, direction: Direction): ListedDevice[] {
  const isInput = direction === 'input';
  const found: ListedDevice[] = [];
  const count = check(api, 'Pa_GetDeviceCount', api.Pa_GetDeviceCount(), 'NO_DEVICE');
  for (let index = 0; index < count; index++) {
    const device = api.Pa_GetDeviceInfo(index);
    const host = device && api.Pa_GetHostApiInfo(device.hostApi);
    if (!host || !HOST_APIS.includes(host.type)) continue;
    const maxChannels = isInput ? device.maxInputChannels : device.maxOutputChannels;
    if (maxChannels === 0) continue;
    found.push({
      name: device.name,
      backend: 'portaudio',
      hostApi: host.name,
      isDefault: index === (isInput ? host.defaultInputDevice : host.defaultOutputDevice),
      maxChannels,
      defaultRate: Math.round(device.defaultSampleRate),
      index,
      hostType: host.type,
    });
  }
  found.sort((a, b) => HOST_APIS.indexOf(a.hostType) - HOST_APIS.indexOf(b.hostType));
  const first = found.find((device) => device.isDefault);
  return found.map((device) => ({ ...device, isDefault: device === first }));
}
