import { type DeviceInfo, isolated } from '@wavepipe/core';
import { chooseDevice } from '../backends/backend.js';
import type { BackendName, Direction } from '../shared/backend-names.js';
import type { MessageToEngine, OutputSettings } from '../shared/messages.js';
import { BusProxy } from './bus-proxy.js';
import { type OutputOptions, resolveOutput } from './output-options.js';
import { sharedEngine } from '../workers/spawn-engine.js';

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

/** The main thread's proxy of an output device and its mix. */
export class Output extends BusProxy<OutputSettings> {
  #lastCardBackend: BackendName | undefined;
  /**
   * The settings that some user has set explicitly. The others are defaults, which a later user may
   * change.
   */
  readonly #stated = new Set<string>();

  /** Pair each call with `release`. */
  static acquire(options: OutputOptions, pulseDevice?: string): Output {
    const settings = { ...resolveOutput(options), pulseDevice };
    const output = BusProxy.share(inUse, settings, () => new Output(settings, sharedEngine));
    output.#join(options, settings);
    return output;
  }

  /**
   * The back end that was chosen for sound cards. It is remembered while the output is a file or
   * null.
   */
  get cardBackend(): BackendName | undefined {
    const { backend } = this.settings;
    return isCard(backend) ? backend : this.#lastCardBackend;
  }

  devices(direction: Direction = 'output'): Promise<DeviceInfo[]> {
    return this.engine().request({ type: 'list', direction, backend: this.cardBackend });
  }

  /**
   * Looks up the device's full name. It does not open the device, since that would fix a file's
   * format.
   */
  async find(): Promise<string> {
    const { backend, device } = this.settings;
    const devices = await this.engine().request({
      type: 'list',
      direction: 'output',
      backend,
      wanted: device,
    });
    return backend === 'file' ? this.status.name : chooseDevice(devices, device).name;
  }

  /** Moves all sound to another device, from the frame last heard. If that fails, nothing changes. */
  async switchTo(device: string | undefined): Promise<void> {
    const backend = (this.#lastCardBackend = this.cardBackend);
    const settings = resolveOutput({ backend, device: device ?? '' });
    await this.engine().request({ type: 'switch', bus: this.id, settings });
    this.settings = { ...this.settings, backend: settings.backend, device: settings.device };
  }

  protected describe(): MessageToEngine {
    return { type: 'output', bus: this.id, settings: this.settings };
  }

  /**
   * Applies a new user's settings. The first user to set one wins, and later ones get a warning.
   */
  #join(options: OutputOptions, settings: OutputSettings): void {
    const before = this.settings;
    for (const name of SHARED_SETTINGS) {
      // `keepAwake: false` is no demand, so it never conflicts with another user's setting.
      if (options[name] === undefined || options[name] === false) continue;
      if (!this.#stated.has(name)) this.settings = { ...this.settings, [name]: settings[name] };
      else if (settings[name] !== before[name])
        isolated(() =>
          options.onWarning?.(
            `${name} stays ${before[name]}, because this process already has the device open with that value.`,
          ),
        );
      this.#stated.add(name);
    }
    if (this.settings !== before) this.engine().post(this.describe());
  }
}
