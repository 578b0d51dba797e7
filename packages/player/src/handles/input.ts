import type { DeviceSettings, Order } from '../shared/mail.js';
import { BusLink } from './bus-link.js';
import { type DeviceOptions, resolveOutput } from './output-options.js';
import { sharedEngine } from './spawn-engine.js';

/** Which device to record from. */
export interface InputOptions extends Pick<DeviceOptions, 'backend' | 'deviceTimeoutMs'> {
  /** An input's name or part of it, `null`, or `file:PATH`. Default: the system's. */
  readonly device?: string;
}

const inUse = new Set<Input>();

/** An input device, which is open only while one of its handles records. */
export class Input extends BusLink {
  /** Pair each call with `release`. */
  static acquire(
    { device = '', backend, deviceTimeoutMs }: InputOptions,
    getEngine = sharedEngine,
  ): Input {
    const settings: DeviceSettings = resolveOutput({ device, backend, deviceTimeoutMs });
    return BusLink.share(inUse, settings, () => new Input(settings, getEngine));
  }

  protected describe(): Order {
    return { type: 'input', bus: this.id, settings: this.settings };
  }
}
