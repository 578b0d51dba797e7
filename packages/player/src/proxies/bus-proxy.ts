import { EventEmitter } from 'node:events';
import { type DeviceInfo, type DeviceStatus, WavepipeError } from '@wavepipe/core';
import type { BackendName, Direction } from '../shared/backend-names.js';
import type { DeviceSettings, MessageToEngine } from '../shared/messages.js';
import type { EngineProxy } from '../workers/engine-proxy.js';
import { resolveOutput } from './output-options.js';
import { sharedEngine } from '../workers/spawn-engine.js';

/** The devices of a back end, or of the one that the environment chooses. */
export async function listDevices(
  backend?: BackendName,
  direction: Direction = 'output',
): Promise<DeviceInfo[]> {
  if (backend === 'file') return [];
  return sharedEngine().request({
    type: 'list',
    direction,
    backend: resolveOutput({ backend, device: '' }).backend,
  });
}

/**
 * The main thread's proxy of an output or an input. All users of one device in a process share it.
 */
export abstract class BusProxy<
  Settings extends DeviceSettings = DeviceSettings,
> extends EventEmitter<{ device: [status: DeviceStatus] }> {
  status: DeviceStatus;
  settings: Settings;
  /** The id of the bus in the engine. */
  id = 0;

  readonly #getEngine: () => EngineProxy;
  #engine: EngineProxy | undefined;
  #users = 1;
  #onUnused = () => {};

  constructor(settings: Settings, getEngine: () => EngineProxy) {
    super();
    this.setMaxListeners(0);
    this.settings = settings;
    this.#getEngine = getEngine;
    const { device = 'default', backend = 'default' } = settings;
    this.status = { state: 'closed', name: device, backend, underruns: 0, realtime: false };
    this.engine();
  }

  /**
   * Returns the proxy in `inUse` for the device that `settings` name, or a new one. Pair it with
   * `release`.
   */
  protected static share<Shared extends BusProxy>(
    inUse: Set<Shared>,
    settings: DeviceSettings,
    create: () => Shared,
  ): Shared {
    const shared = [...inUse].find((proxy) => proxy.isAt(settings));
    if (shared) {
      shared.#users++;
      return shared;
    }
    const proxy = create();
    inUse.add(proxy);
    proxy.#onUnused = () => inUse.delete(proxy);
    return proxy;
  }

  /**
   * Whether `wanted` names this proxy's device. The device's full name matches too, because many ALSA
   * devices cannot be opened twice. It does not match if the proxy follows a default that can change.
   */
  isAt(wanted: DeviceSettings): boolean {
    const { settings, status } = this;
    if (settings.backend !== wanted.backend || settings.pulseDevice !== wanted.pulseDevice)
      return false;
    const isOnAlsa = process.platform === 'linux' && status.backend === 'portaudio';
    const isFixed = settings.device !== undefined || isOnAlsa;
    return settings.device === wanted.device || (isFixed && status.name === wanted.device);
  }

  /**
   * Returns the engine. If the last one has failed, this starts another and creates the bus there.
   */
  engine(): EngineProxy {
    if (this.#engine && !this.#engine.failure) return this.#engine;
    const engine = (this.#engine = this.#getEngine());
    this.id = engine.newId();
    engine.buses.set(this.id, {
      onStatus: (status) => this.#setStatus(status),
      onHang: (ms) => this.#onHang(engine, ms),
    });
    engine.post(this.describe());
    return engine;
  }

  /** Opens the device now, or rejects with the reason why it cannot be opened. */
  async open(): Promise<void> {
    await this.engine().request({ type: 'open', bus: this.id });
  }

  /** The last release closes the device, after an output's tail has been played out. */
  async release(): Promise<void> {
    const engine = this.#engine;
    if (--this.#users > 0 || !engine) return;
    this.#onUnused();
    await engine.tryRequest({ type: 'close', bus: this.id });
    engine.buses.delete(this.id);
  }

  /** The message that creates or reconfigures the bus in the engine. */
  protected abstract describe(): MessageToEngine;

  #setStatus(status: DeviceStatus): void {
    const previous = this.status;
    this.status = status;
    if (status.state !== previous.state || status.problem !== previous.problem)
      this.emit('device', status);
  }

  /** `ms` is how long the audio thread has hung, or 0 once it runs again. */
  #onHang(engine: EngineProxy, ms: number): void {
    const problem = 'A call into the audio library has not returned.';
    if (ms === 0) {
      if (this.status.problem === problem)
        this.#setStatus({ ...this.status, state: 'open', problem: undefined });
    } else if (ms >= this.settings.deviceTimeoutMs) {
      this.#setStatus({ ...this.status, state: 'closed', problem });
      engine.die(
        new WavepipeError('DEVICE_LOST', `${problem} The next stream gets a new audio thread.`),
      );
    } else if (this.status.problem !== problem) {
      this.#setStatus({ ...this.status, state: 'stalled', problem });
    }
  }
}
