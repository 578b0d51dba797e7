import { type DeviceInfo, isolated } from '@wavepipe/core';
import { type BackendName, chooseDevice, type Direction } from '../backends/backend.js';
import type { Order, OutputSettings } from '../shared/mail.js';
import { BusLink } from './bus-link.js';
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

/** An output device, and its one mix. */
export class Output extends BusLink<OutputSettings> {
  #lastCardBackend: BackendName | undefined;
  /** The settings that some user has asked for, as against those that are defaults. */
  readonly #stated = new Set<string>();

  /** Pair each call with `release`. */
  static acquire(options: OutputOptions): Output {
    const settings = resolveOutput(options);
    const output = BusLink.share(inUse, settings, () => new Output(settings, sharedEngine));
    output.#join(options, settings);
    return output;
  }

  /** The back end that was asked for, which a spell on a file does not forget. */
  get cardBackend(): BackendName | undefined {
    const { backend } = this.settings;
    return isCard(backend) ? backend : this.#lastCardBackend;
  }

  devices(direction: Direction = 'output'): Promise<DeviceInfo[]> {
    return this.engine().ask({ type: 'list', direction, backend: this.cardBackend });
  }

  /** The device's full name, if it is there. It is not opened, as that fixes a recording's format. */
  async find(): Promise<string> {
    const { backend, device } = this.settings;
    const devices = await this.engine().ask({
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
    await this.engine().ask({ type: 'switch', bus: this.id, settings });
    this.settings = { ...this.settings, backend: settings.backend, device: settings.device };
  }

  protected describe(): Order {
    return { type: 'output', bus: this.id, settings: this.settings };
  }

  /** Takes each setting that a new user states, unless an earlier one has stated it otherwise. */
  #join(options: OutputOptions, settings: OutputSettings): void {
    const before = this.settings;
    for (const name of SHARED_SETTINGS) {
      // Not keeping a device awake asks nothing of the others.
      if (options[name] === undefined || options[name] === false) continue;
      if (!this.#stated.has(name)) this.settings = { ...this.settings, [name]: settings[name] };
      else if (settings[name] !== before[name])
        isolated(() =>
          options.onWarning?.(
            `${name} stays ${before[name]}: this process has the device open with that, and all who name it share one mix.`,
          ),
        );
      this.#stated.add(name);
    }
    if (this.settings !== before) this.engine().post(this.describe());
  }
}
