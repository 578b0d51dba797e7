import {
  codeOf,
  type DeviceState,
  type DeviceStatus,
  toWavepipeError,
  WavepipeError,
} from '@wavepipe/core';
import type { Backend, Device } from '../backends/backend.js';
import { deviceNameOn, type DeviceSettings } from '../shared/messages.js';
import { BackendLease, type Platform } from './backend-lease.js';
import { TaskQueue } from './task-queue.js';

const RETRY_MS = 200;

/** What the supervisor needs of the bus that uses its device. */
export interface DeviceUser<D extends Device, Settings> {
  readonly clock: { readonly nowMs: number; wakeWithin(ms: number): void };
  /** Whether any voice, tap or setting needs the device to be open. */
  readonly wantsDevice: boolean;
  /** Whether the device is playing, so that closing it would be audible. */
  readonly isRunning: boolean;
  /** How long the device stays open after it was last wanted. */
  readonly lingerMs: number;
  open(backend: Backend, settings: Settings): D | Promise<D>;
  /** Tells the bus to start using a device that `open` returned. */
  adopt(device: D): void;
  /** Tells the bus to stop using the device, which the supervisor then closes. */
  abandon(): void;
  /** Tells the bus that the device cannot be opened, so everything that waits for it must fail. */
  giveUp(error: WavepipeError): void;
  onStatus(status: DeviceStatus): void;
}

type State<D> =
  | { readonly name: 'closed'; readonly retryAtMs: number }
  | { readonly name: 'opening' }
  | { readonly name: 'open'; readonly device: D }
  | { readonly name: 'disposed' };

export type Callback = (error?: WavepipeError) => void;

/**
 * Opens a bus's device when it is wanted, reopens it when it is lost, and closes it when it is
 * idle.
 */
export class DeviceSupervisor<D extends Device, Settings extends DeviceSettings> {
  settings: Settings;
  status: DeviceStatus;
  /**
   * Why and since when the device has not worked. Reopening does not clear this; `recover` does.
   */
  outage: { readonly error: WavepipeError; readonly sinceMs: number } | undefined;

  readonly #platform: Platform;
  readonly #user: DeviceUser<D, Settings>;
  readonly #tasks = new TaskQueue();
  readonly #waiters: Callback[] = [];
  #lease: BackendLease;
  #state: State<D> = { name: 'closed', retryAtMs: 0 };
  #hasOpened = false;
  #lastingName: string | undefined;
  #wantedAtMs = 0;
  #onDisposed: (() => void) | undefined;

  constructor(settings: Settings, platform: Platform, user: DeviceUser<D, Settings>) {
    this.settings = settings;
    this.#platform = platform;
    this.#user = user;
    this.#lease = new BackendLease(platform, settings.backend);
    const name = settings.device ?? 'default';
    this.status = { state: 'closed', name, backend: 'default', underruns: 0, realtime: false };
    // Load the back end now, since loading it on demand would delay the first sound.
    this.#attempt(async () => this.#describe(await this.#lease.load()));
  }

  get needsEventLoop(): boolean {
    const { name } = this.#state;
    if (this.#tasks.isBusy || name === 'opening' || name === 'disposed') return true;
    return this.#lease.backend?.needsEventLoop === true && this.status.state !== 'closed';
  }

  /** How many things need the audio thread here: an open device, and an opening or a closing. */
  get activities(): number {
    return Number(this.#state.name === 'open') + Number(this.#tasks.isBusy);
  }

  get isClosing(): boolean {
    return this.#onDisposed !== undefined;
  }

  /**
   * The name to open for `settings`. While a named device is in use, it is reopened by its whole
   * name, since a part of a name could match another device once this one has been removed.
   */
  nameOn(backend: Backend, settings: Settings): string | undefined {
    const name = deviceNameOn(backend.name, settings);
    const isReopening = settings === this.settings && name !== undefined;
    return (isReopening && this.#lastingName) || name;
  }

  /** Sleeps in the back end's own `wait`. Returns false if the back end cannot wait. */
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

  /** Moves to another device. The new one is opened first, so a failure changes nothing. */
  switchTo(target: DeviceSettings, callback: Callback): void {
    this.#tasks.add(() => this.#switch(target)).then(() => callback(), callback);
  }

  /** Changes the settings for the next opening, except for the choice of device. */
  configure(settings: Settings): void {
    this.settings = { ...settings, backend: this.settings.backend, device: this.settings.device };
  }

  /** Lets the device finish playing, closes it, frees the back end, and then calls back. */
  dispose(callback: () => void): void {
    this.#onDisposed = callback;
  }

  /** Opens, retries, times out or closes the device, whichever is due. Call it after each pass. */
  manage(): void {
    const user = this.#user;
    const { clock } = user;
    const state = this.#state;
    const isWanted = user.wantsDevice || this.#waiters.length > 0;
    if (isWanted) this.#wantedAtMs = clock.nowMs;
    if (state.name === 'disposed' || this.#tasks.isBusy) return;
    if (this.outage && clock.nowMs - this.outage.sinceMs >= this.settings.deviceTimeoutMs)
      return this.#timeOut(this.outage.error);

    switch (state.name) {
      case 'closed':
        if (!isWanted) return this.#closeUnwanted();
        if (clock.nowMs >= state.retryAtMs) return this.#open();
        return clock.wakeWithin(Math.ceil(state.retryAtMs - clock.nowMs));
      case 'open': {
        if (isWanted || (user.isRunning && !this.outage)) return;
        const leftMs = this.#wantedAtMs + user.lingerMs - clock.nowMs;
        if (leftMs <= 0 || this.isClosing || this.outage) return this.#closeUnwanted();
        return clock.wakeWithin(Math.ceil(leftMs));
      }
      case 'opening':
    }
  }

  /** Closes the device. If it is still wanted, `manage` reopens it from `retryAtMs` on. */
  release(retryAtMs = 0): void {
    const state = this.#state;
    if (state.name === 'opening' || state.name === 'disposed') return;
    const device = this.#detach(retryAtMs);
    if (device) this.#attempt(() => device.close());
  }

  /**
   * Handles an error from the device by closing it for a retry. Without a `state`, the device is
   * reopened at once, and the result decides its state.
   */
  lose(cause: unknown, state?: DeviceState): void {
    // An error with no code is a bug in the engine, which waiting for the device would only hide.
    if (!codeOf(cause)) throw cause;
    const error = toWavepipeError(cause, 'DEVICE_LOST');
    const { nowMs } = this.#user.clock;
    this.outage ??= { error, sinceMs: nowMs };
    if (state && state !== this.status.state) this.#setState(state, error.message);
    this.release(state ? nowMs + RETRY_MS : 0);
  }

  /** Ends an outage. Call it when the device has been seen to play or capture. */
  recover(): void {
    this.outage = undefined;
    this.#setState('open');
  }

  update(changes: Partial<DeviceStatus>): void {
    this.#user.onStatus((this.status = { ...this.status, ...changes }));
  }

  #open(): void {
    this.#state = { name: 'opening' };
    void this.#tasks.add(async () => {
      let device: D;
      try {
        device = await this.#user.open(await this.#lease.load(), this.settings);
      } catch (cause) {
        this.#state = { name: 'closed', retryAtMs: 0 };
        const error = toWavepipeError(cause, 'DEVICE_LOST');
        for (const callback of this.#waiters.splice(0)) callback(error);
        // A device that has never opened is probably misnamed, so it fails at once instead of being
        // retried.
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
      device = await this.#openAlongside(await lease.load(), settings);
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

  /**
   * Opens another device while the current one stays open. If that fails, and the current one is
   * idle or may be the cause, this closes it and tries again.
   */
  async #openAlongside(backend: Backend, settings: Settings): Promise<D> {
    try {
      return await this.#user.open(backend, settings);
    } catch (cause) {
      const error = toWavepipeError(cause, 'DEVICE_LOST');
      if (
        this.#state.name !== 'open' ||
        !backend.mayBlockItself ||
        backend.name !== this.status.backend
      )
        throw error;
      if (this.#user.isRunning && !backend.mayBlockItself(error, settings.device)) throw error;
    }
    await closeQuietly(this.#detach(0));
    return this.#user.open(backend, settings);
  }

  #adopt(device: D): void {
    this.#state = { name: 'open', device };
    this.#hasOpened = true;
    const { name, lastingName, format } = device.spec;
    this.#lastingName = lastingName;
    this.status = { ...this.status, name, rate: format.rate, channels: format.channels };
    this.#user.adopt(device);
    this.#describe(this.#lease.backend!);
    if (!this.outage) this.recover();
    else if (this.status.state === 'open') this.#setState('stalled', this.outage.error.message);
    for (const callback of this.#waiters.splice(0)) callback();
  }

  /** Takes the device away from the bus, and returns it for the caller to close. */
  #detach(retryAtMs: number): D | undefined {
    const state = this.#state;
    this.#state = { name: 'closed', retryAtMs };
    if (state.name !== 'open') return undefined;
    this.#user.abandon();
    return state.device;
  }

  /** Closes a device that is no longer wanted, and completes a pending `dispose`. */
  #closeUnwanted(): void {
    if (this.status.state !== 'closed') this.#setState('closed');
    if (this.#state.name === 'open') this.release();
    this.outage = this.#lastingName = undefined;
    if (!this.#onDisposed) return;
    this.#state = { name: 'disposed' };
    this.#attempt(() => this.#lease.dispose());
    void this.#tasks.add(this.#onDisposed);
  }

  #timeOut({ code, message }: WavepipeError): void {
    const text = `${message} It did not come back within ${this.settings.deviceTimeoutMs / 1000} s.`;
    this.#giveUp(new WavepipeError(code === 'DEVICE_BUSY' ? code : 'DEVICE_LOST', text));
  }

  #giveUp(error: WavepipeError): void {
    const user = this.#user;
    this.outage = undefined;
    this.#hasOpened = false;
    this.#lastingName = undefined;
    this.#setState('closed', error.message);
    user.giveUp(error);
    // With `keepAwake` the device is still wanted, so delay the next attempt to avoid a busy loop.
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

  /**
   * Queues a task whose failure only goes into the status. Closing an unplugged device always
   * fails, and nothing can be done about that.
   */
  #attempt(work: () => unknown): void {
    this.#tasks.add(work).catch(({ message }: WavepipeError) => {
      if (!this.status.problem) this.update({ problem: message });
    });
  }
}

async function closeQuietly(device: Device | undefined): Promise<void> {
  try {
    await device?.close();
  } catch {
    // The device is no longer in use, so a failure to close it does not matter.
  }
}
