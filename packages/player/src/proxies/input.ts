import type { DeviceSettings, MessageToEngine } from '../shared/messages.js';
import { BusProxy } from './bus-proxy.js';
import { type DeviceOptions, resolveOutput } from './output-options.js';
import { sharedEngine } from '../workers/spawn-engine.js';

/** Which device to record from. */
export interface InputOptions extends Pick<DeviceOptions, 'backend' | 'deviceTimeoutMs'> {
  /** An input's name or part of it, `null`, or `file:PATH`. Default: the system's. */
  readonly device?: string;
}

const inUse = new Set<Input>();

/**
 * The main thread's proxy of an input device, which is open only while one of its handles records.
 */
export class Input extends BusProxy {
  /** Pair each call with `release`. */
  static acquire(
    {
      device = '',
      backend,
      deviceTimeoutMs,
      pulseDevice,
    }: InputOptions & Pick<DeviceSettings, 'pulseDevice'>,
    getEngine = sharedEngine,
  ): Input {
    const settings: DeviceSettings = {
      ...resolveOutput({ device, backend, deviceTimeoutMs }),
      pulseDevice,
    };
    return BusProxy.share(inUse, settings, () => new Input(settings, getEngine));
  }

  protected describe(): MessageToEngine {
    return { type: 'input', bus: this.id, settings: this.settings };
  }
}
