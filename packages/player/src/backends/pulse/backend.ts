import { type DeviceInfo, messageOf, printable, WavepipeError } from '@wavepipe/core';
import {
  type Backend,
  chooseDevice,
  type DeviceRequest,
  type InputDevice,
  type InputRequest,
  type OutputDevice,
} from '../backend.js';
import type { Direction } from '../../shared/backend-names.js';
import type { Koffi } from '../koffi.js';
import { loadStderrMute, type StderrMute } from '../stderr-mute.js';
import { bindLibpulse, type Libpulse, LIBRARY } from './binding.js';
import { PulseConnection, type PulseEndpoint } from './connection.js';
import { PulseInput } from './input.js';
import { PulseOutput } from './output.js';

/**
 * In its default configuration, PulseAudio switches an idle card to whichever of these a stream
 * has.
 */
const SWITCHED_RATES = [44100, 48000];

let bound: Libpulse | undefined;

/**
 * The endpoints that count as devices. Without a microphone the default source is a monitor of the
 * output, so a monitor needs its exact name. Nobody hears the dummy, so it needs some name.
 */
function candidates(
  endpoints: readonly PulseEndpoint[],
  name: string | undefined,
): PulseEndpoint[] {
  return endpoints.filter(
    ({ isMonitor, isDummy }) => !isMonitor && !(isDummy && name === undefined),
  );
}

/**
 * Finds a sink or source by the name that the desktop shows, or by the server's own name for it.
 */
function chooseEndpoint(
  endpoints: readonly PulseEndpoint[],
  name: string | undefined,
  direction: Direction,
): PulseEndpoint {
  const exact = endpoints.find((endpoint) => endpoint.alias === name || endpoint.name === name);
  return exact ?? chooseDevice(candidates(endpoints, name), name, direction);
}

/**
 * The name under which an endpoint that was asked for by `name` is opened again. A Bluetooth
 * device's alias changes with its profile, so the alias is kept only if the user gave it.
 */
function lastingName(endpoint: PulseEndpoint, name: string | undefined): string | undefined {
  return name === undefined || name === endpoint.alias ? name : endpoint.name;
}

/** Plays and records through PulseAudio's protocol, which PipeWire and WSLg also implement. */
export class PulseBackend implements Backend {
  readonly name = 'pulse';
  readonly library = LIBRARY;
  readonly defaultLatencyMs = 40;

  readonly #api: Libpulse;
  readonly #mute: StderrMute;
  #connection: PulseConnection | undefined;

  constructor(koffi: Koffi) {
    try {
      this.#api = bound ??= bindLibpulse(koffi);
    } catch (error) {
      throw new WavepipeError(
        'NO_BACKEND',
        `libpulse did not load (${printable(messageOf(error))}). ` +
          'Install it: "sudo apt install libpulse0"; or use another back end.',
        { cause: error },
      );
    }
    this.#mute = loadStderrMute(koffi);
  }

  /**
   * Returns the connection, after reconnecting if it has died. Throws NO_DEVICE if no server
   * answers.
   */
  async connect(): Promise<PulseConnection> {
    if (this.#connection?.isAlive) return this.#connection;
    this.dispose();
    return (this.#connection = await PulseConnection.open(this.#api, this.#mute));
  }

  async list(direction: Direction, wanted?: string): Promise<DeviceInfo[]> {
    const endpoints = await (await this.connect()).list(direction);
    return candidates(endpoints, wanted).map(
      ({ index: _index, isMonitor: _monitor, isDummy: _dummy, channelMap: _map, ...info }) => info,
    );
  }

  async open({
    name = this.#ownDefault('output'),
    rates,
    channels,
    latencyMs,
    fixedRate,
  }: DeviceRequest): Promise<OutputDevice> {
    const connection = await this.connect();
    const sink = chooseEndpoint(await connection.list('output'), name, 'output');
    const openAt = (rate: number) =>
      PulseOutput.open(
        connection,
        sink,
        lastingName(sink, name),
        { rate, channels, encoding: 'f32le' },
        latencyMs,
      );

    // Avoid the server's resampler, which is worse than ours. Use the stream's rate if the sink has
    // it or switches to it, and otherwise the sink's rate.
    const wanted = rates[0] ?? sink.defaultRate;
    if (fixedRate !== undefined || wanted === sink.defaultRate) return openAt(wanted);
    if (connection.serverName === 'PulseAudio' && SWITCHED_RATES.includes(wanted)) {
      const device = await openAt(wanted);
      const sinks = await connection.list('output').catch(() => []);
      if (sinks.some(({ index, defaultRate }) => index === sink.index && defaultRate === wanted))
        return device;
      device.close();
    }
    return openAt(sink.defaultRate);
  }

  async openInput({ name = this.#ownDefault('input') }: InputRequest): Promise<InputDevice> {
    const connection = await this.connect();
    const source = chooseEndpoint(await connection.list('input'), name, 'input');
    return PulseInput.open(connection, source, lastingName(source, name), {
      rate: source.defaultRate,
      channels: source.maxChannels,
      encoding: 'f32le',
    });
  }

  dispose(): void {
    this.#connection?.close();
    this.#connection = undefined;
  }

  /** The device that libpulse would use in place of the default. It counts as named. */
  #ownDefault(direction: Direction): string | undefined {
    const name = this.#api.getenv(direction === 'output' ? 'PULSE_SINK' : 'PULSE_SOURCE');
    // An index, or a name such as `@DEFAULT_SINK@`, is left to libpulse.
    return name && !/^(\d+|@\w+@)$/.test(name) ? name : undefined;
  }
}
