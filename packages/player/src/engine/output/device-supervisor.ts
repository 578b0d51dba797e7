import {
  type DeviceState,
  type DeviceStatus,
  toWavepipeError,
  type WavepipeError,
} from '@wavepipe/core';
import type { Encoding } from '@wavepipe/pcm';
import type { Backend, BackendName, Device } from '../../backends/backend.js';
import type { OutputSettings } from '../../shared/mail.js';

/** A buffer that underruns is doubled, up to this. */
const MAX_GROWN_LATENCY_MS = 250;

/** What the engine needs from the thread that it runs on. */
export interface Platform {
  loadBackend(name?: BackendName): Promise<Backend>;
  /** Whether the thread has real-time priority. */
  isRealtime(): boolean;
}

/** Opens and closes one output's device, one step after another, and keeps its status. */
export class DeviceSupervisor {
  settings: OutputSettings;

  readonly #platform: Platform;
  readonly #report: (status: DeviceStatus) => void;
  #status: DeviceStatus;
  #backend: Backend | undefined;
  #grownLatencyMs = 0;
  /** The rate that the device gave for each rate that was asked of it. */
  readonly #answers = new Map<number, number>();
  #steps: Promise<unknown> = Promise.resolve();
  #stepsLeft = 0;

  constructor(
    settings: OutputSettings,
    platform: Platform,
    report: (status: DeviceStatus) => void,
  ) {
    this.settings = settings;
    this.#platform = platform;
    this.#report = report;
    this.#status = {
      state: 'closed',
      name: 'default',
      backend: 'default',
      underruns: 0,
      realtime: false,
    };
    this.configure(settings);
  }

  get needsEventLoop(): boolean {
    return (
      this.#stepsLeft > 0 ||
      (this.#backend?.needsEventLoop === true && this.#status.state !== 'closed')
    );
  }

  get state(): DeviceState {
    return this.#status.state;
  }

  /** Takes new settings, and loads the back end ahead of the first sound. Close the device first. */
  configure(settings: OutputSettings): void {
    const { backend, device } = this.settings;
    this.settings = settings;
    if (settings.backend !== backend || settings.device !== device) void this.dispose();
    this.forget();
    this.#step(async () => {
      this.#update({ name: settings.device ?? 'default' });
      await this.#load();
    }).catch((error: WavepipeError) => this.#update({ problem: error.message }));
  }

  /** Forgets what it has learnt of the device. */
  forget(): void {
    this.#answers.clear();
    this.#grownLatencyMs = 0;
  }

  /** Whether opening the device for `rate` would give the rate that it has. */
  suits(rate: number): boolean {
    return (this.#answers.get(rate) ?? rate) === this.#status.rate;
  }

  open(rate: number, channels: number, sourceEncoding?: Encoding): Promise<Device> {
    return this.#step(async () => {
      const backend = await this.#load();
      const { settings } = this;
      const device = await backend.open({
        name: settings.device,
        rates: [rate, 48000],
        channels,
        latencyMs: Math.max(settings.latencyMs ?? backend.defaultLatencyMs, this.#grownLatencyMs),
        fixedRate: settings.rate,
        fixedEncoding: settings.encoding,
        sourceEncoding,
      });
      const { format } = device;
      this.#answers.set(rate, format.rate);
      this.#update({
        name: device.name,
        rate: format.rate,
        channels: format.channels,
        latencyMs: Math.round((device.bufferFrames * 10000) / format.rate) / 10,
        realtime: this.#platform.isRealtime(),
      });
      return device;
    });
  }

  /** A close that fails is noted. Nothing more can be done, and an unplugged device's always does. */
  close(device: Device): void {
    this.#step(() => device.close()).catch((error: WavepipeError) => {
      if (!this.#status.problem) this.#update({ problem: error.message });
    });
  }

  /** Frees the back end, after all steps so far. */
  dispose(): Promise<void> {
    return this.#step(() => {
      const backend = this.#backend;
      this.#backend = undefined;
      backend?.dispose?.();
    }).catch((error: WavepipeError) => this.#update({ problem: error.message }));
  }

  /** Counts an underrun. Says whether the device should be opened again, with a larger buffer. */
  noteUnderrun(): boolean {
    const { latencyMs = 0, underruns } = this.#status;
    this.#update({ underruns: underruns + 1 });
    const grownMs = Math.min(latencyMs * 2, MAX_GROWN_LATENCY_MS);
    if (grownMs <= Math.max(latencyMs, this.#grownLatencyMs)) return false;
    this.#grownLatencyMs = grownMs;
    return true;
  }

  setState(state: DeviceState, problem?: string): void {
    if (state !== this.#status.state || problem !== this.#status.problem)
      this.#update({ state, problem });
  }

  async #load(): Promise<Backend> {
    if (!this.#backend) {
      this.#backend = await this.#platform.loadBackend(this.settings.backend);
      this.#update({
        backend: this.#backend.name,
        library: this.#backend.library,
        realtime: this.#platform.isRealtime(),
      });
    }
    return this.#backend;
  }

  #update(changes: Partial<DeviceStatus>): void {
    this.#report((this.#status = { ...this.#status, ...changes }));
  }

  #step<T>(work: () => T | Promise<T>): Promise<T> {
    this.#stepsLeft++;
    const result = this.#steps.then(work).catch((error: unknown) => {
      throw toWavepipeError(error, 'DEVICE_LOST');
    });
    const count = () => this.#stepsLeft--;
    this.#steps = result.then(count, count);
    return result;
  }
}
