import { readFileSync } from 'node:fs';
import { codeOf, type DeviceInfo, framesIn, quote, WavepipeError } from '@wavepipe/core';
import {
  type Backend,
  chooseDevice,
  type OutputDevice,
  type DeviceRequest,
  noCommonRate,
  periodFor,
} from '../backend.js';
import type { Koffi, Pointer } from '../koffi.js';
import { type AlsaConfig, loadAlsaConfig } from './alsa-config.js';
import { check, PortAudioDevice } from './device.js';
import { locatePortAudio } from './locate.js';
import { createStderrMute, type StderrMute } from './stderr-mute.js';
import * as pa from './binding.js';

/**
 * The host APIs whose blocking writes work, best first. DirectSound's play nothing and report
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

interface Listed extends DeviceInfo {
  readonly index: number;
  readonly hostType: number;
}

class PortAudioBackend implements Backend {
  readonly name = 'portaudio';
  readonly library: string;
  readonly defaultLatencyMs = 40;

  readonly #api: pa.PortAudio;
  readonly #mute: StderrMute;
  readonly #alsa: AlsaConfig;
  #devices: Listed[] | undefined;
  #openStreams = 0;

  constructor(api: pa.PortAudio, library: string, mute: StderrMute, alsa: AlsaConfig) {
    this.#alsa = alsa;
    this.#api = api;
    this.library = library;
    this.#mute = mute;
  }

  list(): DeviceInfo[] {
    return this.#muted(() => this.#scan()).map(
      ({ index: _index, hostType: _type, ...info }) => info,
    );
  }

  open(request: DeviceRequest): OutputDevice {
    return this.#muted(() => {
      // ALSA looks its default up at each open, so an old list will do until it fails. Scanning
      // takes long enough to delay the first sound.
      if (this.#devices && process.platform === 'linux') {
        try {
          return this.#open(this.#devices, request);
        } catch (error) {
          if (this.#openStreams > 0 || !codeOf(error)) throw error;
        }
      }
      return this.#open(this.#scan(), request);
    });
  }

  /** The list stands still under an open stream, and a card takes one stream at a time. */
  isInItsOwnWay(error: WavepipeError, name = ''): boolean {
    if (error.code === 'DEVICE_BUSY' || process.platform !== 'linux') return true;
    try {
      const cards = readFileSync('/proc/asound/cards', 'utf8').toLowerCase();
      return /hw:|card=/i.test(name) || cards.includes(name.toLowerCase().split(':')[0]!);
    } catch {
      return false;
    }
  }

  #muted<T>(work: () => T): T {
    this.#mute.begin();
    try {
      return work();
    } finally {
      this.#mute.end();
    }
  }

  /** PortAudio lists devices only as it starts, and cannot start again under an open stream. */
  #scan(): Listed[] {
    const api = this.#api;
    if (this.#devices && this.#openStreams > 0) return this.#devices;
    if (this.#devices) {
      this.#devices = undefined;
      check(api, 'Pa_Terminate', api.Pa_Terminate(), 'NO_DEVICE');
    }
    if (!this.#alsa.isSafe()) return [];
    check(api, 'Pa_Initialize', api.Pa_Initialize(), 'NO_DEVICE');

    const found: Listed[] = (this.#devices = []);
    const count = check(api, 'Pa_GetDeviceCount', api.Pa_GetDeviceCount(), 'NO_DEVICE');
    for (let index = 0; index < count; index++) {
      const device = api.Pa_GetDeviceInfo(index);
      const host = device && api.Pa_GetHostApiInfo(device.hostApi);
      if (!host || device.maxOutputChannels === 0 || !HOST_APIS.includes(host.type)) continue;
      found.push({
        name: device.name,
        backend: this.name,
        hostApi: host.name,
        isDefault: index === host.defaultOutputDevice,
        maxChannels: device.maxOutputChannels,
        defaultRate: Math.round(device.defaultSampleRate),
        index,
        hostType: host.type,
      });
    }
    found.sort((a, b) => HOST_APIS.indexOf(a.hostType) - HOST_APIS.indexOf(b.hostType));
    const first = found.find((device) => device.isDefault);
    return (this.#devices = found.map((device) => ({ ...device, isDefault: device === first })));
  }

  #open(devices: Listed[], request: DeviceRequest): OutputDevice {
    const device = chooseDevice(devices, request.name);
    const channels = Math.min(request.channels, device.maxChannels);
    const isAlsa = device.hostType === pa.paALSA;
    const rates = [...request.rates, device.defaultRate];

    for (const rate of rates) {
      const periodFrames = periodFor(request.latencyMs, rate);
      const bufferFrames = Math.max(framesIn(request.latencyMs, rate), 3 * periodFrames);
      const stream: [Pointer | null] = [null];
      const parameters = {
        device: device.index,
        channelCount: channels,
        // On a card that takes only integers, PortAudio scales floats by 32767, not 32768, which
        // changes samples. It shifts integers, which does not.
        sampleFormat: isAlsa ? pa.paInt32 : pa.paFloat32,
        suggestedLatency: bufferFrames / rate,
        hostApiSpecificStreamInfo: null,
      };
      // Some cards report their position only once a hardware period, so those are kept short.
      const hostFrames = periodFrames >> 1;
      const flags = pa.paClipOff | pa.paDitherOff;
      const code = this.#api.Pa_OpenStream(
        stream,
        null,
        parameters,
        rate,
        hostFrames,
        flags,
        null,
        null,
      );
      if (code === pa.paInvalidSampleRate || code === pa.paInvalidChannelCount) continue;
      if (code === pa.paDeviceUnavailable) {
        throw new WavepipeError(
          'DEVICE_BUSY',
          `${quote(device.name)} is in use by another program, or unplugged.`,
        );
      }
      check(this.#api, 'Pa_OpenStream', code, 'NO_DEVICE');

      this.#openStreams++;
      return new PortAudioDevice(this.#api, this.#mute, stream[0]!, {
        name: device.name,
        format: { rate, channels, encoding: isAlsa ? 's32le' : 'f32le' },
        periodFrames,
        bufferFrames,
        isAlsa,
        isExact: isAlsa && !this.#alsa.isSoundServer(device.name),
        onClose: () => this.#openStreams--,
      });
    }
    throw noCommonRate(device.name, rates);
  }
}

let loaded: PortAudioBackend | undefined;

/** PortAudio's state belongs to the process, so every output shares one back end. */
export function loadPortAudio(koffi: Koffi): Backend {
  if (!loaded) {
    const { path, library } = locatePortAudio((name) => pa.bindPortAudio(koffi, koffi.load(name)));
    loaded = new PortAudioBackend(library, path, createStderrMute(koffi), loadAlsaConfig(koffi));
  }
  return loaded;
}
