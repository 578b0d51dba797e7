import { EventEmitter } from 'node:events';
import { type DeviceInfo, type DeviceStatus, isolated, WavepipeError } from '@wavepipe/core';
import { type BackendName, chooseDevice } from '../backends/backend.js';
import type { OutputSettings } from '../shared/mail.js';
import type { EngineLink } from './engine-link.js';
import { type OutputOptions, resolveOutput } from './output-options.js';
import { sharedEngine } from './spawn-engine.js';

const inUse = new Set<Output>();

const SHARED_SETTINGS = [
  'latencyMs',
  'outputDelayMs',
  'rate',
  'channels',
  'encoding',
  'keepAwake',
  'deviceTimeoutMs',
] as const;

const isCard = (backend?: BackendName) => backend !== 'file' && backend !== 'null';

/** The devices of a back end, or of the one that the environment chooses. */
export async function listDevices(backend?: BackendName): Promise<DeviceInfo[]> {
  if (backend === 'file') return [];
  return sharedEngine().ask({
    type: 'list',
    backend: resolveOutput({ backend, device: '' }).backend,
  });
}

/** A device as the main thread sees it. All in a process who name the same one share its mix. */
export class Output extends EventEmitter<{ device: [status: DeviceStatus] }> {
  status: DeviceStatus;
  /** Its number in the engine. */
  id = 0;

  readonly #getEngine: () => EngineLink;
  #settings: OutputSettings;
  #link: EngineLink | undefined;
  /** The back end that was asked for, which a spell on a file does not forget. */
  #cardBackend: BackendName | undefined;
  #users = 1;
  /** The settings that some user has asked for, as against those that are defaults. */
  readonly #stated = new Set<string>();

  /** Pair each call with `release`. */
  static acquire(options: OutputOptions): Output {
    const settings = resolveOutput(options);
    for (const output of inUse) {
      if (
        output.#settings.backend !== settings.backend ||
        output.#settings.device !== settings.device
      )
        continue;
      output.#users++;
      output.#join(options, settings);
      return output;
    }
    const output = new Output(settings, sharedEngine);
    output.#join(options, settings);
    inUse.add(output);
    return output;
  }

  constructor(settings: OutputSettings, getEngine: () => EngineLink) {
    super();
    this.setMaxListeners(0);
    this.#settings = settings;
    this.#getEngine = getEngine;
    const { device = 'default', backend = 'default' } = settings;
    this.status = { state: 'closed', name: device, backend, underruns: 0, realtime: false };
    this.engine();
  }

  /** The engine that it plays through; a new one if the last has died. */
  engine(): EngineLink {
    if (this.#link && !this.#link.failure) return this.#link;
    const link = (this.#link = this.#getEngine());
    this.id = link.newId();
    link.outputs.set(this.id, {
      onStatus: (status) => this.#setStatus(status),
      onHang: (ms) => this.#onHang(link, ms),
    });
    link.post({ type: 'configure', output: this.id, settings: this.#settings });
    return link;
  }

  devices(): Promise<DeviceInfo[]> {
    const { backend } = this.#settings;
    return this.engine().ask({ type: 'list', backend: isCard(backend) ? backend : undefined });
  }

  /** Opens the device now, or says why it cannot be. */
  async open(): Promise<void> {
    await this.engine().ask({ type: 'open', output: this.id });
  }

  /** The device's full name, if it is there. It is not opened, as that fixes a recording's format. */
  async find(): Promise<string> {
    const { backend, device } = this.#settings;
    const devices = await this.engine().ask({ type: 'list', backend, wanted: device });
    return backend === 'file' ? this.status.name : chooseDevice(devices, device).name;
  }

  /** Moves all sound to another device, from the frame last heard. If that fails, nothing changes. */
  async switchTo(device: string | undefined): Promise<void> {
    const { backend, deviceTimeoutMs } = this.#settings;
    if (isCard(backend)) this.#cardBackend = backend;
    const settings = resolveOutput({
      backend: this.#cardBackend,
      device: device ?? '',
      deviceTimeoutMs,
    });
    await this.engine().ask({ type: 'switch', output: this.id, settings });
    this.#settings = { ...this.#settings, backend: settings.backend, device: settings.device };
  }

  /** The last release closes the device, after the tail has been played out. */
  async release(): Promise<void> {
    const link = this.#link;
    if (--this.#users > 0 || !link) return;
    inUse.delete(this);
    await link.settle({ type: 'close', output: this.id });
    link.outputs.delete(this.id);
  }

  /** Takes each setting that a new user states, unless an earlier one has stated it otherwise. */
  #join(options: OutputOptions, settings: OutputSettings): void {
    const before = this.#settings;
    for (const name of SHARED_SETTINGS) {
      // Not keeping a device awake asks nothing of the others.
      if (options[name] === undefined || options[name] === false) continue;
      if (!this.#stated.has(name)) this.#settings = { ...this.#settings, [name]: settings[name] };
      else if (settings[name] !== before[name])
        isolated(() =>
          options.onWarning?.(
            `${name} stays ${before[name]}: this process has the device open with that, and all who name it share one mix.`,
          ),
        );
      this.#stated.add(name);
    }
    if (this.#settings !== before)
      this.engine().post({ type: 'configure', output: this.id, settings: this.#settings });
  }

  #setStatus(status: DeviceStatus): void {
    const previous = this.status;
    this.status = status;
    if (status.state !== previous.state || status.problem !== previous.problem)
      this.emit('device', status);
  }

  #onHang(link: EngineLink, ms: number): void {
    const problem = 'A call into the audio library has not returned.';
    if (ms === 0) {
      if (this.status.problem === problem)
        this.#setStatus({ ...this.status, state: 'open', problem: undefined });
    } else if (ms >= this.#settings.deviceTimeoutMs) {
      this.#setStatus({ ...this.status, state: 'closed', problem });
      link.die(
        new WavepipeError('DEVICE_LOST', `${problem} The next stream gets a new audio thread.`),
      );
    } else if (this.status.problem !== problem) {
      this.#setStatus({ ...this.status, state: 'stalled', problem });
    }
  }
}
