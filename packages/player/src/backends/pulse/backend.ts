import { type DeviceInfo, messageOf, printable, WavepipeError } from '@wavepipe/core';
import {
  type Backend,
  chooseDevice,
  type DeviceRequest,
  type Direction,
  type InputDevice,
  type InputRequest,
  type OutputDevice,
} from '../backend.js';
import type { Koffi } from '../koffi.js';
import { loadStderrMute, type StderrMute } from '../stderr-mute.js';
import { bindLibpulse, type Libpulse, LIBRARY } from './binding.js';
import { Connection, type Endpoint } from './connection.js';
import { PulseInput } from './input.js';
import { PulseOutput } from './output.js';

/** The rates between which PulseAudio switches an idle card, as it is usually set up. */
const SWITCHED_RATES = [44100, 48000];

let bound: Libpulse | undefined;

/** Finds an endpoint by what the desktop shows, or by what the server calls it. */
function chooseEndpoint(
  endpoints: readonly Endpoint[],
  name: string | undefined,
  direction: Direction,
): Endpoint {
  // With no microphone the default source is a monitor, which nobody would mean.
  const proper = endpoints.filter((endpoint) => !endpoint.isMonitor);
  const exact = endpoints.find((endpoint) => endpoint.alias === name || endpoint.name === name);
  return exact ?? chooseDevice(proper, name, direction);
}

/** PulseAudio's protocol, which PipeWire and WSLg speak too. */
export class PulseBackend implements Backend {
  readonly name = 'pulse';
  readonly library = LIBRARY;
  readonly defaultLatencyMs = 40;

  readonly #api: Libpulse;
  readonly #mute: StderrMute;
  #connection: Connection | undefined;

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

  /** Throws NO_DEVICE if no server answers. Call only while none of its devices is open. */
  async connect(): Promise<Connection> {
    if (this.#connection?.isAlive) return this.#connection;
    this.dispose();
    return (this.#connection = await Connection.open(this.#api, this.#mute));
  }

  async list(direction: Direction): Promise<DeviceInfo[]> {
    const endpoints = await (await this.connect()).list(direction);
    return endpoints
      .filter((endpoint) => !endpoint.isMonitor)
      .map(({ index: _index, isMonitor: _isMonitor, ...info }) => info);
  }

  async open({
    name,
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
        name !== undefined,
        { rate, channels, encoding: 'f32le' },
        latencyMs,
      );

    // Our resampler is better than a server's, and none is better still.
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

  async openInput({ name, channels }: InputRequest): Promise<InputDevice> {
    const connection = await this.connect();
    const source = chooseEndpoint(await connection.list('input'), name, 'input');
    return PulseInput.open(connection, source, name !== undefined || !source.isDefault, {
      rate: source.defaultRate,
      channels: Math.min(channels, source.maxChannels),
      encoding: 'f32le',
    });
  }

  dispose(): void {
    this.#connection?.close();
    this.#connection = undefined;
  }
}
