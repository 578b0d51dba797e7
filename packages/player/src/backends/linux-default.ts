import { codeOf, type DeviceInfo, monotonicMs, quote, type WavepipeError } from '@wavepipe/core';
import {
  type Backend,
  type BackendName,
  chooseDevice,
  type DeviceRequest,
  type Direction,
  type InputDevice,
  type InputRequest,
  type OutputDevice,
} from './backend.js';
import type { PulseBackend } from './pulse/backend.js';

/** A server that has answered before is given this long to restart. Taking its card would stop it. */
const RESTART_MS = 5000;

/**
 * What Linux gets when no back end is named: the sound server if one answers and knows the device,
 * and otherwise PortAudio. The choice is made anew at each opening, as servers come and go.
 */
export class LinuxDefault implements Backend {
  readonly defaultLatencyMs = 40;
  reason = 'libpulse is not installed, so no sound server can be reached';

  readonly #pulse: PulseBackend | undefined;
  readonly #loadPortAudio: () => Backend;
  #chosen: Backend | undefined;
  /** When a server that had answered was first missed. Undefined if none is expected. */
  #server: { missedAtMs?: number } | undefined;

  private constructor(pulse: PulseBackend | undefined, loadPortAudio: () => Backend) {
    this.#pulse = pulse;
    this.#loadPortAudio = loadPortAudio;
  }

  /** Throws NO_BACKEND if there is neither. */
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
    return this.#ask(wanted, async (backend) => {
      const devices = await backend.list(direction);
      if (wanted !== undefined) chooseDevice(devices, wanted, direction);
      return devices;
    });
  }

  open(request: DeviceRequest): Promise<OutputDevice> {
    return this.#ask(request.name, (backend) => backend.open(request));
  }

  openInput(request: InputRequest): Promise<InputDevice> {
    return this.#ask(request.name, (backend) => backend.openInput!(request));
  }

  isInItsOwnWay(error: WavepipeError, name: string | undefined): boolean {
    return this.#chosen?.isInItsOwnWay?.(error, name) === true;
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

  /** Asks the one that is chosen; and PortAudio too, if the server has no device of that name. */
  async #ask<D>(name: string | undefined, ask: (backend: Backend) => D | Promise<D>): Promise<D> {
    const backend = await this.#choose();
    try {
      return await ask(backend);
    } catch (error) {
      if (backend !== this.#pulse || name === undefined || codeOf(error) !== 'NO_DEVICE')
        throw error;
      try {
        const portAudio = this.#loadPortAudio();
        const answer = await ask(portAudio);
        this.#chosen = portAudio;
        this.reason = `the sound server has no device named ${quote(name)}`;
        return answer;
      } catch (second) {
        // The server's list of names is the one that its user knows.
        throw codeOf(second) === 'DEVICE_BUSY' ? second : error;
      }
    }
  }
}
