import { readFileSync } from 'node:fs';
import { codeOf, type DeviceInfo, framesIn, quote, WavepipeError } from '@wavepipe/core';
import {
  type Backend,
  chooseDevice,
  findDevice,
  type DeviceRequest,
  INPUT_PERIOD_MS,
  type InputDevice,
  type InputRequest,
  noCommonRate,
  type OutputDevice,
  periodFor,
  withPermissionAdvice,
} from '../backend.js';
import type { Direction } from '../../shared/backend-names.js';
import { type Koffi, pinLibrary, type Pointer } from '../koffi.js';
import { loadStderrMute } from '../stderr-mute.js';
import { loadAlsaConfig } from './alsa-config.js';
import * as pa from './binding.js';
import { CoreAudio, type SystemDevice } from './core-audio.js';
import type { ListedDevice } from './device-list.js';
import { check } from './errors.js';
import { PortAudioInput } from './input.js';
import { locatePortAudio } from './locate.js';
import { PortAudioOutput } from './output.js';
import { type Libraries, Session } from './session.js';
import { PortAudioStream } from './stream.js';

/** PortAudio cuts an ALSA buffer into this many periods, unless it is told otherwise. */
const USUAL_PERIODS = 4;
/**
 * A long buffer gets more periods, so that the card starts as soon and reports as often as usual.
 */
const MAX_ALSA_PERIOD_MS = 15;

/** An input's buffer, and so how long the audio thread can stall before the input overruns. */
const INPUT_BUFFER_MS = 500;

/**
 * A burst is what CoreAudio takes from PortAudio in one callback. No device takes more than this.
 */
const MAX_BURST_FRAMES = 4096;

/**
 * An ALSA device that states this many channels converts to any count, and hides the card's own. It
 * is opened with at least SPARE_CHANNELS, so that a later recording can have more than the first.
 */
const CONVERTER_CHANNELS = 32;
const SPARE_CHANNELS = 8;

/** The latency and the frames per buffer that are passed to Pa_OpenStream. */
interface Sizes {
  readonly latencyFrames: number;
  readonly hostFrames: number;
}

function outputSizes({ hostType }: ListedDevice, latencyMs: number, rate: number) {
  const periodFrames = periodFor(latencyMs, rate);
  const bufferFrames = Math.max(framesIn(latencyMs, rate), 3 * periodFrames);
  // On CoreAudio the suggested latency becomes the burst size, and the ring buffer holds three
  // bursts or more.
  const burst = Math.min(Math.max(bufferFrames >> 2, periodFrames), MAX_BURST_FRAMES);
  return hostType === pa.paCoreAudio
    ? { periodFrames, bufferFrames, latencyFrames: burst, hostFrames: burst }
    : { periodFrames, bufferFrames, latencyFrames: bufferFrames, hostFrames: periodFrames >> 1 };
}

function inputSizes({ hostType }: ListedDevice, rate: number): Sizes {
  const periodFrames = framesIn(INPUT_PERIOD_MS, rate);
  // CoreAudio's ring buffer is sized by the burst, so only a longer burst gives it more room.
  return hostType === pa.paCoreAudio
    ? { latencyFrames: 2 * periodFrames, hostFrames: 2 * periodFrames }
    : { latencyFrames: framesIn(INPUT_BUFFER_MS, rate), hostFrames: periodFrames >> 1 };
}

function inputChannels({ hostType, maxChannels }: ListedDevice, wanted: number): number {
  const isConverter = hostType === pa.paALSA && maxChannels >= CONVERTER_CHANNELS;
  return isConverter ? Math.max(wanted, SPARE_CHANNELS) : maxChannels;
}

/**
 * ALSA's numbers for a card, as in "USB Audio (hw:1,0)", can change when it is plugged in again. So
 * they are left out of its lasting name, unless they are how the user chose it.
 */
function lastingNameOf({ name }: ListedDevice, asked = name): string {
  const stem = name.replace(/(?<=\(hw:)\d+,\d+\)$/, '');
  return stem.toLowerCase().includes(asked.toLowerCase()) ? stem : asked;
}

class PortAudioBackend implements Backend {
  readonly name = 'portaudio';
  readonly library: string;
  readonly defaultLatencyMs = 40;

  readonly #session: Session;

  constructor(libraries: Libraries) {
    this.#session = new Session(libraries);
    this.library = libraries.library;
  }

  async list(direction: Direction): Promise<DeviceInfo[]> {
    const session = this.#session;
    const scanned = await session.inTurn(() => session.scan(direction));
    // While a stream is open the scan is an old one, but CoreAudio can be asked directly.
    const { coreAudio } = session.libraries;
    if (session.streams.size === 0 || !coreAudio?.ids().length)
      return scanned.map(({ index: _index, hostType: _type, ...info }) => info);
    return coreAudio
      .devices(direction)
      .map(({ id: _id, ...info }) => ({ ...info, backend: this.name, hostApi: 'Core Audio' }));
  }

  open({ name, rates, channels, latencyMs }: DeviceRequest): Promise<OutputDevice> {
    const { alsa, coreAudio } = this.#session.libraries;
    return this.#withDevice('output', name, (device, present) => {
      const sizesAt = (rate: number) => outputSizes(device, latencyMs, rate);
      // A Bluetooth headset drops to mono and a low rate while its microphone is open. CoreAudio
      // would play only the left channel, and PortAudio would state too short a latency, since it
      // takes the device's frames for the stream's.
      const maxRate = present?.defaultRate || Infinity;
      const tried = [...rates, device.defaultRate].map((rate) => Math.min(rate, maxRate));
      const count = Math.min(channels, present?.maxChannels || channels);
      return this.#openStream(device, name, 'output', count, tried, sizesAt, (stream) =>
        PortAudioOutput.start(stream, {
          ...sizesAt(stream.format.rate),
          isSoundServer: alsa.isSoundServer(device.name),
          isOutdated: present && coreAudio?.watchOutput(present, name === undefined),
        }),
      );
    });
  }

  openInput({ name, channels }: InputRequest): Promise<InputDevice> {
    return this.#withDevice('input', name, (device) => {
      const sizesAt = (rate: number) => inputSizes(device, rate);
      // PortAudio gives 44100 as the rate of any ALSA device that converts, whatever the card's.
      const own = device.hostType === pa.paALSA ? 48000 : device.defaultRate;
      const tried = [own, device.defaultRate, 48000];
      const count = inputChannels(device, channels);
      return this.#openStream(device, name, 'input', count, tried, sizesAt, (stream) =>
        PortAudioInput.start(stream, sizesAt(stream.format.rate).hostFrames),
      ).catch((error: unknown) => {
        throw device.hostType === pa.paALSA ? error : withPermissionAdvice(error);
      });
    });
  }

  /**
   * PortAudio cannot rescan devices while a stream is open, and a card takes one stream at a time.
   */
  mayBlockItself(error: WavepipeError, name = ''): boolean {
    if (error.code === 'DEVICE_BUSY' || process.platform !== 'linux') return true;
    try {
      const cards = readFileSync('/proc/asound/cards', 'utf8').toLowerCase();
      return /hw:|card=/i.test(name) || cards.includes(name.toLowerCase().split(':')[0]!);
    } catch {
      return false;
    }
  }

  /** Finds a device, and calls `open` with it and with what CoreAudio now says of it. */
  #withDevice<D>(
    direction: Direction,
    name: string | undefined,
    open: (device: ListedDevice, present?: SystemDevice) => Promise<D>,
  ): Promise<D> {
    const session = this.#session;
    return session.inTurn(async () => {
      // Scanning delays the first sound, and ALSA resolves a name at each opening, so the last scan
      // is used until an opening fails. The default is found by its name, because PortAudio marks
      // another device as the default if `default` was absent during the scan.
      const known = session.devices?.[direction].find(
        (device) => device.name === (name ?? 'default'),
      );
      if (known?.hostType === pa.paALSA) {
        try {
          return await open(known);
        } catch (error) {
          if (session.streams.size > 0 || !codeOf(error)) throw error;
        }
      }
      const present = findDevice(session.libraries.coreAudio?.devices(direction) ?? [], name);
      if (present && session.streams.size > 0 && !session.hasScanned(present, direction))
        await session.recallStreams();
      const devices = await session.scan(direction);
      const device = devices.find((listed) => listed.name === present?.name);
      return device ? open(device, present) : open(chooseDevice(devices, name, direction));
    });
  }

  /** Opens a stream at the first rate that the device takes, and closes it if `adopt` throws. */
  async #openStream<D>(
    device: ListedDevice,
    askedName: string | undefined,
    direction: Direction,
    wantedChannels: number,
    rates: readonly number[],
    sizesAt: (rate: number) => Sizes,
    adopt: (stream: PortAudioStream) => Promise<D>,
  ): Promise<D> {
    const session = this.#session;
    const { api } = session.libraries;
    const { name, hostType } = device;
    const channels = Math.min(wantedChannels, device.maxChannels);
    // On an ALSA card that takes only integers, PortAudio scales floats by 32767, not 32768, which
    // changes the samples. It converts integers by shifting, which is exact, so ALSA gets integers.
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
      const code = await session.callSlow(
        api.Pa_OpenStream,
        opened,
        input,
        output,
        rate,
        hostFrames,
        flags,
        null,
        null,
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

      const stream = new PortAudioStream(session, {
        pointer: opened[0]!,
        name,
        lastingName: lastingNameOf(device, askedName),
        format: { rate, channels, encoding: isAlsa ? 's32le' : 'f32le' },
        hostType,
      });
      try {
        return await adopt(stream);
      } catch (error) {
        await stream.closeInTurn();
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
    return { api: pa.bindPortAudio(koffi, handle), coreAudio: CoreAudio.bind(handle) };
  });
  pinLibrary(koffi, path);
  const [mute, alsa] = [loadStderrMute(koffi), loadAlsaConfig(koffi)];
  return (loaded = new PortAudioBackend({ ...library, library: path, mute, alsa }));
}
