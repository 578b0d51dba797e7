import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Direction } from '../../shared/backend-names.js';
import { callSlow } from '../slow-calls.js';
import type { StderrMute } from '../stderr-mute.js';
import type { AlsaConfig } from './alsa-config.js';
import type { PortAudio } from './binding.js';
import type { CoreAudio, SystemDevice } from './core-audio.js';
import { type ListedDevice, listDevices } from './device-list.js';
import { check } from './errors.js';

export interface Libraries {
  readonly api: PortAudio;
  readonly library: string;
  readonly mute: StderrMute;
  readonly alsa: AlsaConfig;
  readonly coreAudio?: CoreAudio;
}

interface OpenStream {
  isRecalled: boolean;
  closeInTurn(): Promise<void>;
}

/**
 * PortAudio's state in this process: the devices of its last scan, and its open streams. The calls
 * that change that state are not thread-safe, so they must be made `inTurn`.
 */
export class Session {
  readonly libraries: Libraries;
  readonly streams = new Set<OpenStream>();
  devices: Readonly<Record<Direction, ListedDevice[]>> | undefined;

  /** CoreAudio's devices at the time of the last scan. */
  #scannedIds: number[] = [];
  #lastTurn: Promise<unknown> = Promise.resolve();

  constructor(libraries: Libraries) {
    this.libraries = libraries;
  }

  inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#lastTurn.then(work);
    this.#lastTurn = result.catch(() => {});
    return result;
  }

  /** Makes a call that may be slow, and prints nothing. */
  callSlow<Arguments extends unknown[]>(
    native: (...args: Arguments) => number,
    ...args: Arguments
  ): Promise<number> {
    // WASAPI initialises COM for the thread that calls it, so its calls cannot move between threads.
    return this.libraries.mute.duringAsync(async () =>
      process.platform === 'win32' ? native(...args) : callSlow(native, ...args),
    );
  }

  /**
   * Lists the devices. PortAudio scans only in Pa_Initialize, so this restarts the library, unless
   * a stream is open.
   */
  async scan(direction: Direction): Promise<ListedDevice[]> {
    const { api, mute, alsa, coreAudio } = this.libraries;
    if (this.devices && this.streams.size > 0) return this.devices[direction];
    if (this.devices) {
      this.devices = undefined;
      check(api, 'Pa_Terminate', await this.callSlow(api.Pa_Terminate), 'NO_DEVICE');
    }
    if (!mute.during(() => alsa.isSafe())) return [];
    this.#scannedIds = coreAudio?.ids() ?? [];
    check(api, 'Pa_Initialize', await this.callSlow(api.Pa_Initialize), 'NO_DEVICE');
    this.devices = { output: listDevices(api, 'output'), input: listDevices(api, 'input') };
    return this.devices[direction];
  }

  /** Whether a device of CoreAudio's was there at the last scan, so that PortAudio can open it. */
  hasScanned({ id, name }: SystemDevice, direction: Direction): boolean {
    if (this.#scannedIds.length > 0) return this.#scannedIds.includes(id);
    return this.devices?.[direction].some((device) => device.name === name) === true;
  }

  /** Closes every stream, so that the next scan is a real one. The engine then opens them again. */
  async recallStreams(): Promise<void> {
    for (const stream of this.streams) stream.isRecalled = true;
    // The engine makes a pass between two turns, in which it reads each stream for the last time.
    await nextTurn();
    await nextTurn();
    for (const stream of this.streams) await stream.closeInTurn().catch(() => {});
  }
}
