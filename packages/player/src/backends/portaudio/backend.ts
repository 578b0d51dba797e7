import { readFileSync } from 'node:fs';
import { codeOf, type DeviceInfo, framesIn, quote, WavepipeError } from '@wavepipe/core';
import {
  type Backend,
  chooseDevice,
  type DeviceRequest,
  type Direction,
  INPUT_PERIOD_MS,
  type InputDevice,
  type InputRequest,
  noCommonRate,
  type OutputDevice,
  periodFor,
  withPermissionAdvice,
} from '../backend.js';
import { type Koffi, pinLibrary, type Pointer } from '../koffi.js';
import { loadStderrMute, type StderrMute } from '../stderr-mute.js';
import { type AlsaConfig, loadAlsaConfig } from './alsa-config.js';
import * as pa from './binding.js';
import { bindSystemDefaults, type SystemDefaults } from './core-audio.js';
import { type Listed, listDevices } from './device-list.js';
import { check } from './errors.js';
import { PortAudioInput } from './input.js';
import { locatePortAudio } from './locate.js';
import { PortAudioOutput } from './output.js';
import { PortAudioStream } from './stream.js';

/** PortAudio cuts an ALSA buffer into this many periods, unless it is told otherwise. */
const USUAL_PERIODS = 4;
/** A long buffer gets more of them, so that the card starts as soon and counts as often. */
const MAX_ALSA_PERIOD_MS = 15;

/** How long the audio thread may be away before an input overruns. */
const INPUT_BUFFER_MS = 500;

/** No device takes a longer burst. */
const MAX_BURST_FRAMES = 4096;

/** What to ask of the host, at one rate. */
interface Sizes {
  readonly latencyFrames: number;
  readonly hostFrames: number;
}

interface Tools {
  readonly api: pa.PortAudio;
  readonly library: string;
  readonly mute: StderrMute;
  readonly alsa: AlsaConfig;
  readonly defaults?: SystemDefaults;
}

function outputSizes({ hostType }: Listed, latencyMs: number, rate: number) {
  const periodFrames = periodFor(latencyMs, rate);
  const bufferFrames = Math.max(framesIn(latencyMs, rate), 3 * periodFrames);
  // CoreAudio takes the latency for the length of a burst, and makes a ring of three or more.
  const burst = Math.min(Math.max(bufferFrames >> 2, periodFrames), MAX_BURST_FRAMES);
  return hostType === pa.paCoreAudio
    ? { periodFrames, bufferFrames, latencyFrames: burst, hostFrames: burst }
    : { periodFrames, bufferFrames, latencyFrames: bufferFrames, hostFrames: periodFrames >> 1 };
}

function inputSizes({ hostType }: Listed, rate: number): Sizes {
  const periodFrames = framesIn(INPUT_PERIOD_MS, rate);
  // CoreAudio's ring goes by its burst, so a longer one is the only way to some room.
  return hostType === pa.paCoreAudio
    ? { latencyFrames: 2 * periodFrames, hostFrames: 2 * periodFrames }
    : { latencyFrames: framesIn(INPUT_BUFFER_MS, rate), hostFrames: periodFrames >> 1 };
}

class PortAudioBackend implements Backend {
  readonly name = 'portaudio';
  readonly library: string;
  readonly defaultLatencyMs = 40;

  readonly #tools: Tools;
  #devices: Readonly<Record<Direction, Listed[]>> | undefined;
  #openStreams = 0;

  constructor(tools: Tools) {
    this.#tools = tools;
    this.library = tools.library;
  }

  list(direction: Direction): DeviceInfo[] {
    return this.#scan(direction).map(({ index: _index, hostType: _type, ...info }) => info);
  }

  open({ name, rates, channels, latencyMs }: DeviceRequest): OutputDevice {
    const { alsa, defaults } = this.#tools;
    return this.#withDevice('output', name, (device) => {
      const sizesAt = (rate: number) => outputSizes(device, latencyMs, rate);
      const tried = [...rates, device.defaultRate];
      return this.#openStream(
        device,
        'output',
        channels,
        tried,
        sizesAt,
        (stream) =>
          new PortAudioOutput(stream, {
            ...sizesAt(stream.format.rate),
            isSoundServer: alsa.isSoundServer(device.name),
            isOutdated: name === undefined ? defaults?.watchOutput() : undefined,
          }),
      );
    });
  }

  openInput({ name, channels }: InputRequest): InputDevice {
    return this.#withDevice('input', name, (device) => {
      const sizesAt = (rate: number) => inputSizes(device, rate);
      // PortAudio gives 44100 as the rate of any ALSA device that converts, whatever the card's.
      const own = device.hostType === pa.paALSA ? 48000 : device.defaultRate;
      const tried = [own, device.defaultRate, 48000];
      try {
        return this.#openStream(
          device,
          'input',
          channels,
          tried,
          sizesAt,
          (stream) => new PortAudioInput(stream, sizesAt(stream.format.rate).hostFrames),
        );
      } catch (error) {
        throw device.hostType === pa.paALSA ? error : withPermissionAdvice(error);
      }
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

  #withDevice<D>(direction: Direction, name: string | undefined, open: (device: Listed) => D): D {
    // ALSA looks a name up at each opening, so an old list will do until it fails. Scanning takes
    // long enough to delay the first sound. But if `default` was away then, another has its place.
    const known = this.#devices?.[direction].find((device) => device.name === (name ?? 'default'));
    if (known?.hostType === pa.paALSA) {
      try {
        return open(known);
      } catch (error) {
        if (this.#openStreams > 0 || !codeOf(error)) throw error;
      }
    }
    const devices = this.#scan(direction);
    const present = name === undefined ? this.#tools.defaults?.nameOf(direction) : undefined;
    const device = devices.find((listed) => listed.name === present);
    return open(device ?? chooseDevice(devices, name, direction));
  }

  /** PortAudio lists devices only as it starts, and cannot start again under an open stream. */
  #scan(direction: Direction): Listed[] {
    const { api, mute, alsa } = this.#tools;
    if (this.#devices && this.#openStreams > 0) return this.#devices[direction];
    return mute.during(() => {
      if (this.#devices) {
        this.#devices = undefined;
        check(api, 'Pa_Terminate', api.Pa_Terminate(), 'NO_DEVICE');
      }
      if (!alsa.isSafe()) return [];
      check(api, 'Pa_Initialize', api.Pa_Initialize(), 'NO_DEVICE');
      this.#devices = { output: listDevices(api, 'output'), input: listDevices(api, 'input') };
      return this.#devices[direction];
    });
  }

  /** Opens a stream at the first rate that the device takes, and closes it if `adopt` throws. */
  #openStream<D>(
    device: Listed,
    direction: Direction,
    wantedChannels: number,
    rates: readonly number[],
    sizesAt: (rate: number) => Sizes,
    adopt: (stream: PortAudioStream) => D,
  ): D {
    const { api, mute } = this.#tools;
    const { name, hostType } = device;
    const channels = Math.min(wantedChannels, device.maxChannels);
    // On a card that takes only integers, PortAudio scales floats by 32767, not 32768, which
    // changes samples. It shifts integers, which does not.
    const isAlsa = hostType === pa.paALSA;

    for (const rate of new Set(rates)) {
      const { latencyFrames, hostFrames } = sizesAt(rate);
      const opened: [Pointer | null] = [null];
      const parameters = {
        device: device.index,
        channelCount: channels,
        sampleFormat: isAlsa ? pa.paInt32 : pa.paFloat32,
        suggestedLatency: latencyFrames / rate,
        hostApiSpecificStreamInfo: null,
      };
      const [input, output] = direction === 'input' ? [parameters, null] : [null, parameters];
      const flags = pa.paClipOff | pa.paDitherOff;
      const periods = Math.ceil(latencyFrames / framesIn(MAX_ALSA_PERIOD_MS, rate));
      api.PaAlsa_SetNumPeriods?.(Math.max(periods, USUAL_PERIODS));
      const code = mute.during(() =>
        api.Pa_OpenStream(opened, input, output, rate, hostFrames, flags, null, null),
      );
      api.PaAlsa_SetNumPeriods?.(USUAL_PERIODS);
      if (code === pa.paInvalidSampleRate || code === pa.paInvalidChannelCount) continue;
      if (code === pa.paDeviceUnavailable) {
        throw new WavepipeError(
          'DEVICE_BUSY',
          `${quote(name)} is in use by another program, or unplugged.`,
        );
      }
      check(api, 'Pa_OpenStream', code, 'NO_DEVICE');

      this.#openStreams++;
      const stream = new PortAudioStream(api, mute, {
        pointer: opened[0]!,
        name,
        format: { rate, channels, encoding: isAlsa ? 's32le' : 'f32le' },
        hostType,
        onClose: () => this.#openStreams--,
      });
      try {
        return adopt(stream);
      } catch (error) {
        stream.close();
        throw error;
      }
    }
    throw noCommonRate(name, rates);
  }
}

let loaded: PortAudioBackend | undefined;

/** PortAudio's state belongs to the process, so every output and input shares one back end. */
export function loadPortAudio(koffi: Koffi): Backend {
  if (loaded) return loaded;
  const { path, library } = locatePortAudio((name) => {
    const handle = koffi.load(name);
    return { api: pa.bindPortAudio(koffi, handle), defaults: bindSystemDefaults(handle) };
  });
  pinLibrary(koffi, path);
  const [mute, alsa] = [loadStderrMute(koffi), loadAlsaConfig(koffi)];
  return (loaded = new PortAudioBackend({ ...library, library: path, mute, alsa }));
}
