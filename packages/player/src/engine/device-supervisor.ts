import {
  codeOf,
  type DeviceState,
  type DeviceStatus,
  toWavepipeError,
  WavepipeError,
} from '@wavepipe/core';
import type { Backend, Device } from '../backends/backend.js';
import type { DeviceSettings } from '../shared/mail.js';
import { BackendLease, type Platform, Steps } from './backend-lease.js';

const RETRY_MS = 200;

/** What the supervisor needs of the bus that uses its device. */
export interface DeviceUser<D extends Device, Settings> {
  readonly clock: { readonly nowMs: number; wakeWithin(ms: number): void };
  /** Whether anything has a use for the device. */
  readonly wantsDevice: boolean;
  /** Whether the device is at work, so that letting go of it would be heard. */
  readonly isRunning: boolean;
  /** How long a device that nothing wants is kept. */
  readonly lingerMs: number;
  open(backend: Backend, settings: Settings): D | Promise<D>;
  adopt(device: D): void;
  /** Stop using the device. The supervisor closes it. */
  abandon(): void;
  /** The device is not coming, so whatever waits for it must fail. */
  giveUp(error: WavepipeError): void;
  onStatus(status: DeviceStatus): void;
}

type State<D> =
  | { readonly name: 'closed'; readonly retryAtMs: number }
  | { readonly name: 'opening' }
  | { readonly name: 'open'; readonly device: D }
  | { readonly name: 'disposed' };

export type Callback = (error?: WavepipeError) => void;

/** Keeps one output or input open while it is wanted: through losses, switches and idleness. */
export class DeviceSupervisor<D extends Device, Settings extends DeviceSettings> {
  settings: Settings;
  status: DeviceStatus;
  /** Why the device is being waited for. It outlasts a reopening, until the device works again. */
  outage: { readonly error: WavepipeError; readonly sinceMs: number } | undefined;

  readonly #platform: Platform;
  readonly #user: DeviceUser<D, Settings>;
  readonly #steps = new Steps();
  readonly #waiters: Callback[] = [];
  #lease: BackendLease;
  #state: State<D> = { name: 'closed', retryAtMs: 0 };
  #hasOpened = false;
  #wantedAtMs = 0;
  #onDisposed: (() => void) | undefined;

  constructor(settings: Settings, platform: Platform, user: DeviceUser<D, Settings>) {
    this.settings = settings;
    this.#platform = platform;
    this.#user = user;
    this.#lease = new BackendLease(platform, settings.backend);
    const name = settings.device ?? 'default';
    this.status = { state: 'closed', name, backend: 'default', underruns: 0, realtime: false };
    // Loading takes long enough to delay the first sound.
    this.#attempt(async () => this.#describe(await this.#lease.load()));
  }

  get needsEventLoop(): boolean {
    const { name } = this.#state;
    if (this.#steps.isBusy || name === 'opening' || name === 'disposed') return true;
    return this.#lease.backend?.needsEventLoop === true && this.status.state !== 'closed';
  }

  get isClosing(): boolean {
    return this.#onDisposed !== undefined;
  }

  /** Sleeps in the back end, if it has a way. Says whether it did. */
  wait(ms: number): boolean {
    try {
      return this.#state.name === 'open' && this.#lease.backend?.wait?.(ms) === true;
    } catch (error) {
      this.lose(error, 'lost');
      return true;
    }
  }

  /** Calls back when the device is open, or when the next try at opening it has failed. */
  whenOpen(callback: Callback): void {
    if (this.#state.name === 'open') return callback();
    this.#waiters.push(callback);
    if (this.#state.name === 'closed') this.#state = { name: 'closed', retryAtMs: 0 };
  }

  /** Moves to another device, which is opened first. If it will not open, nothing has changed. */
  switchTo(target: DeviceSettings, callback: Callback): void {
    this.#steps.add(() => this.#switch(target)).then(() => callback(), callback);
  }

  /** Lets the device finish, lets go of everything, and calls back. */
  dispose(callback: () => void): void {
    this.#onDisposed = callback;
  }

  /** Call at the end of each pass: opens, retries, gives up or lets go, as is due. */
  manage(): void {
    const user = this.#user;
    const { clock } = user;
    const state = this.#state;
    const isWanted = user.wantsDevice || this.#waiters.length > 0;
    if (isWanted) this.#wantedAtMs = clock.nowMs;
    if (state.name === 'disposed' || this.#steps.isBusy) return;
    if (this.outage && clock.nowMs - this.outage.sinceMs >= this.settings.deviceTimeoutMs)
      return this.#timeOut(this.outage.error);

    switch (state.name) {
      case 'closed':
        if (!isWanted) return this.#rest();
        if (clock.nowMs >= state.retryAtMs) return this.#open();
        return clock.wakeWithin(Math.ceil(state.retryAtMs - clock.nowMs));
      case 'open': {
        if (isWanted || (user.isRunning && !this.outage)) return;
        const leftMs = this.#wantedAtMs + user.lingerMs - clock.nowMs;
        if (leftMs <= 0 || this.isClosing || this.outage) return this.#rest();
        return clock.wakeWithin(Math.ceil(leftMs));
      }
      case 'opening':
    }
  }

  /** Closes the device. It is opened again, as is then best, if it is still wanted. */
  release(retryAtMs = 0): void {
    const state = this.#state;
    if (state.name === 'opening' || state.name === 'disposed') return;
    const device = this.#detach(retryAtMs);
    if (device) this.#attempt(() => device.close());
  }

  /** Takes what a call to the device threw. With no `state`, the reopening will tell which it is. */
  lose(cause: unknown, state?: DeviceState): void {
    // What has no code is a fault of the engine's, which waiting for the device would only hide.
    if (!codeOf(cause)) throw cause;
    const error = toWavepipeError(cause, 'DEVICE_LOST');
    const { nowMs } = this.#user.clock;
    this.outage ??= { error, sinceMs: nowMs };
    if (state && state !== this.status.state) this.#setState(state, error.message);
    this.release(state ? nowMs + RETRY_MS : 0);
  }

  /** Call when the device is seen to work, which alone ends an outage. */
  recover(): void {
    this.outage = undefined;
    this.#setState('open');
  }

  update(changes: Partial<DeviceStatus>): void {
    this.#user.onStatus((this.status = { ...this.status, ...changes }));
  }

  #open(): void {
    this.#state = { name: 'opening' };
    void this.#steps.add(async () => {
      let device: D;
      try {
        device = await this.#user.open(await this.#lease.load(), this.settings);
      } catch (cause) {
        this.#state = { name: 'closed', retryAtMs: 0 };
        const error = toWavepipeError(cause, 'DEVICE_LOST');
        for (const callback of this.#waiters.splice(0)) callback(error);
        // A device that has never been there is a mistake to report, not an absence to wait out.
        if (error.code === 'DEVICE_BUSY') this.lose(error, 'busy');
        else if (this.#hasOpened && error.code !== 'NO_BACKEND') this.lose(error, 'lost');
        else this.#giveUp(error);
        return;
      }
      this.#adopt(device);
    });
  }

  async #switch({ backend: name, device: target }: DeviceSettings): Promise<void> {
    const isSame = name === this.settings.backend && target === this.settings.device;
    if (isSame && this.#state.name === 'open') return;
    const settings = { ...this.settings, backend: name, device: target };
    const lease = isSame ? this.#lease : new BackendLease(this.#platform, name);
    let device: D;
    try {
      device = await this.#openBeside(await lease.load(), settings);
    } catch (error) {
      if (!isSame) lease.dispose();
      throw error;
    }

    const [old, oldLease] = [this.#detach(0), this.#lease];
    this.settings = settings;
    this.#lease = lease;
    this.outage = undefined;
    this.#wantedAtMs = this.#user.clock.nowMs;
    this.#adopt(device);
    await closeQuietly(old);
    if (!isSame) this.#attempt(() => oldLease.dispose());
  }

  /** The present device is let go first only if it is what stands in the way, or is not in use. */
  async #openBeside(backend: Backend, settings: Settings): Promise<D> {
    try {
      return await this.#user.open(backend, settings);
    } catch (cause) {
      const error = toWavepipeError(cause, 'DEVICE_LOST');
      if (
        this.#state.name !== 'open' ||
        !backend.isInItsOwnWay ||
        backend.name !== this.status.backend
      )
        throw error;
      if (this.#user.isRunning && !backend.isInItsOwnWay(error, settings.device)) throw error;
    }
    await closeQuietly(this.#detach(0));
    return this.#user.open(backend, settings);
  }

  #adopt(device: D): void {
    this.#state = { name: 'open', device };
    this.#hasOpened = true;
    const { name, format } = device.spec;
    this.status = { ...this.status, name, rate: format.rate, channels: format.channels };
    this.#user.adopt(device);
    this.#describe(this.#lease.backend!);
    if (!this.outage) this.recover();
    else if (this.status.state === 'open') this.#setState('stalled', this.outage.error.message);
    for (const callback of this.#waiters.splice(0)) callback();
  }

  /** Gives the device, if there was one, for the caller to close. */
  #detach(retryAtMs: number): D | undefined {
    const state = this.#state;
    this.#state = { name: 'closed', retryAtMs };
    if (state.name !== 'open') return undefined;
    this.#user.abandon();
    return state.device;
  }

  #rest(): void {
    if (this.status.state !== 'closed') this.#setState('closed');
    if (this.#state.name === 'open') this.release();
    this.outage = undefined;
    if (!this.#onDisposed) return;
    this.#state = { name: 'disposed' };
    this.#attempt(() => this.#lease.dispose());
    void this.#steps.add(this.#onDisposed);
  }

  #timeOut({ code, message }: WavepipeError): void {
    const text = `${message} It did not come back within ${this.settings.deviceTimeoutMs / 1000} s.`;
    this.#giveUp(new WavepipeError(code === 'DEVICE_BUSY' ? code : 'DEVICE_LOST', text));
  }

  #giveUp(error: WavepipeError): void {
    const user = this.#user;
    this.outage = undefined;
    this.#hasOpened = false;
    this.#setState('closed', error.message);
    user.giveUp(error);
    // A device that is kept awake is still wanted, and must not be tried without a pause.
    this.release(user.wantsDevice ? user.clock.nowMs + 5 * RETRY_MS : 0);
    user.clock.wakeWithin(1);
  }

  #describe({ name, library, reason }: Backend): void {
    this.update({
      backend: name,
      library,
      reason,
      realtime: this.#platform.isRealtime(),
    });
  }

  #setState(state: DeviceState, problem?: string): void {
    if (state !== this.status.state || problem !== this.status.problem)
      this.update({ state, problem });
  }

  /** A step that fails is noted. Nothing more can be done, and an unplugged device's close always does. */
  #attempt(work: () => unknown): void {
    this.#steps.add(work).catch(({ message }: WavepipeError) => {
      if (!this.status.problem) this.update({ problem: message });
    });
  }
}

async function closeQuietly(device: Device | undefined): Promise<void> {
  try {
    await device?.close();
  } catch {
    // A device that has been left behind is of no more concern.
  }
}
