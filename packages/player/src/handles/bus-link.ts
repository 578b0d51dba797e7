import { EventEmitter } from 'node:events';
import { type DeviceInfo, type DeviceStatus, WavepipeError } from '@wavepipe/core';
import type { BackendName, Direction } from '../backends/backend.js';
import type { DeviceSettings, Order } from '../shared/mail.js';
import type { EngineLink } from './engine-link.js';
import { resolveOutput } from './output-options.js';
import { sharedEngine } from './spawn-engine.js';

/** The devices of a back end, or of the one that the environment chooses. */
export async function listDevices(
  backend?: BackendName,
  direction: Direction = 'output',
): Promise<DeviceInfo[]> {
  if (backend === 'file') return [];
  return sharedEngine().ask({
    type: 'list',
    direction,
    backend: resolveOutput({ backend, device: '' }).backend,
  });
}

/** An output or an input as the main thread sees it. All in a process who name the same one share it. */
export abstract class BusLink<
  Settings extends DeviceSettings = DeviceSettings,
> extends EventEmitter<{ device: [status: DeviceStatus] }> {
  status: DeviceStatus;
  settings: Settings;
  /** Its number in the engine. */
  id = 0;

  readonly #getEngine: () => EngineLink;
  #link: EngineLink | undefined;
  #users = 1;
  #onUnused = () => {};

  constructor(settings: Settings, getEngine: () => EngineLink) {
    super();
    this.setMaxListeners(0);
    this.settings = settings;
    this.#getEngine = getEngine;
    const { device = 'default', backend = 'default' } = settings;
    this.status = { state: 'closed', name: device, backend, underruns: 0, realtime: false };
    this.engine();
  }

  /** The link of `inUse` to the device that `settings` name, or else a new one. Pair with `release`. */
  protected static share<Link extends BusLink>(
    inUse: Set<Link>,
    { backend, device }: DeviceSettings,
    create: () => Link,
  ): Link {
    const shared = [...inUse].find(
      ({ settings }) => settings.backend === backend && settings.device === device,
    );
    if (shared) {
      shared.#users++;
      return shared;
    }
    const link = create();
    inUse.add(link);
    link.#onUnused = () => inUse.delete(link);
    return link;
  }

  /** The engine that it works through; a new one if the last has died. */
  engine(): EngineLink {
    if (this.#link && !this.#link.failure) return this.#link;
    const link = (this.#link = this.#getEngine());
    this.id = link.newId();
    link.buses.set(this.id, {
      onStatus: (status) => this.#setStatus(status),
      onHang: (ms) => this.#onHang(link, ms),
    });
    link.post(this.describe());
    return link;
  }

  /** Opens the device now, or says why it cannot be. */
  async open(): Promise<void> {
    await this.engine().ask({ type: 'open', bus: this.id });
  }

  /** The last release closes the device, after an output's tail has been played out. */
  async release(): Promise<void> {
    const link = this.#link;
    if (--this.#users > 0 || !link) return;
    this.#onUnused();
    await link.settle({ type: 'close', bus: this.id });
    link.buses.delete(this.id);
  }

  /** The order that sets the bus up. */
  protected abstract describe(): Order;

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
    } else if (ms >= this.settings.deviceTimeoutMs) {
      this.#setStatus({ ...this.status, state: 'closed', problem });
      link.die(
        new WavepipeError('DEVICE_LOST', `${problem} The next stream gets a new audio thread.`),
      );
    } else if (this.status.problem !== problem) {
      this.#setStatus({ ...this.status, state: 'stalled', problem });
    }
  }
}
