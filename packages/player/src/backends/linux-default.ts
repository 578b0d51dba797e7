import { codeOf, type DeviceInfo, monotonicMs, quote, type WavepipeError } from '@wavepipe/core';
import {
  type Backend,
  chooseDevice,
  type Device,
  type DeviceRequest,
  type InputDevice,
  type InputRequest,
  type OutputDevice,
} from './backend.js';
import type { BackendName, Direction } from '../shared/backend-names.js';
import type { PulseBackend } from './pulse/backend.js';

/**
 * How long a sound server that has gone is given to restart. Falling back to PortAudio sooner would
 * take the card, and the server could then not open it.
 */
const RESTART_MS = 5000;

/**
 * The back end on Linux when none is named. It uses the sound server if one answers and knows the
 * device, and otherwise PortAudio. It chooses again at each opening, since servers come and go.
 */
export class LinuxDefault implements Backend {
  readonly defaultLatencyMs = 40;
  reason = 'libpulse is not installed, so no sound server can be reached';

  readonly #pulse: PulseBackend | undefined;
  readonly #loadPortAudio: () => Backend;
  /**
   * The names under which the server has opened a device. PortAudio is never asked for one of them,
   * since it could match a card that is not that device.
   */
  readonly #serverNames = new Set<string | undefined>([undefined]);
  #chosen: Backend | undefined;
  /** Set once a server has answered. `missedAtMs` is when it first failed to answer after that. */
  #server: { missedAtMs?: number } | undefined;

  private constructor(pulse: PulseBackend | undefined, loadPortAudio: () => Backend) {
    this.#pulse = pulse;
    this.#loadPortAudio = loadPortAudio;
  }

  /** Throws NO_BACKEND if there is neither a sound server nor PortAudio. */
  static async load(
    pulse: PulseBackend | undefined,
    loadPortAudio: () => Backend,
  ): Promise<LinuxDefault> {
    const backend = new LinuxDefault(pulse, loadPortAudio);
    await backend.#choose();
    return backend;
  }

  get name(): BackendName {
    return this.#chosen!.name;
  }

  get library(): string | undefined {
    return this.#chosen!.library;
  }

  list(direction: Direction, wanted?: string): Promise<DeviceInfo[]> {
    return this.#onChosen(wanted, async (backend) => {
      const devices = await backend.list(direction, wanted);
      if (wanted !== undefined) chooseDevice(devices, wanted, direction);
      return devices;
    });
  }

  open(request: DeviceRequest): Promise<OutputDevice> {
    return this.#open(request.name, (backend) => backend.open(request));
  }

  openInput(request: InputRequest): Promise<InputDevice> {
    return this.#open(request.name, (backend) => backend.openInput!(request));
  }

  mayBlockItself(error: WavepipeError, name: string | undefined): boolean {
    return this.#chosen?.mayBlockItself?.(error, name) === true;
  }

  dispose(): void {
    this.#pulse?.dispose();
  }

  async #choose(): Promise<Backend> {
    if (this.#pulse) {
      try {
        await this.#pulse.connect();
        this.#server = {};
        this.reason = 'a sound server answers';
        return (this.#chosen = this.#pulse);
      } catch (error) {
        const missedAtMs = this.#server && (this.#server.missedAtMs ??= monotonicMs());
        if (missedAtMs !== undefined && monotonicMs() - missedAtMs < RESTART_MS) throw error;
        this.reason = 'no sound server answers';
      }
    }
    return (this.#chosen = this.#loadPortAudio());
  }

  #open<D extends Device>(
    name: string | undefined,
    open: (backend: Backend) => D | Promise<D>,
  ): Promise<D> {
    return this.#onChosen(name, async (backend) => {
      const device = await open(backend);
      if (backend === this.#pulse) this.#serverNames.add(name).add(device.spec.lastingName);
      return device;
    });
  }

  /** Runs `call` on the chosen back end, and then on PortAudio if the server has no such device. */
  async #onChosen<D>(
    name: string | undefined,
    call: (backend: Backend) => D | Promise<D>,
  ): Promise<D> {
    const backend = await this.#choose();
    try {
      return await call(backend);
    } catch (error) {
      if (backend !== this.#pulse || this.#serverNames.has(name) || codeOf(error) !== 'NO_DEVICE')
        throw error;
      try {
        const portAudio = this.#loadPortAudio();
        const answer = await call(portAudio);
        this.#chosen = portAudio;
        this.reason = `the sound server has no device named ${quote(name)}`;
        return answer;
      } catch (second) {
        // Prefer the server's error, which lists the names that the user sees on the desktop.
        throw codeOf(second) === 'DEVICE_BUSY' ? second : error;
      }
    }
  }
}
