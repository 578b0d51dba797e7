import { type DeviceInfo, type DeviceStatus, WavepipeError } from '@wavepipe/core';
import type { MessageFromEngine, MessageToEngine, EngineRequest } from '../shared/messages.js';
import { returnShared, addMemoryPressure } from '../shared/memory.js';
import type { ThreadSignals } from '../shared/thread-signals.js';

/** How to reach an engine, which runs on a Worker or, in tests, on the same thread. */
export interface EnginePort {
  readonly signals: ThreadSignals;
  now(): number;
  post(message: MessageToEngine): void;
  /** Sets whether the engine keeps the process alive. */
  setHeld(held: boolean): void;
}

export interface HandleListener {
  /** Reads the handle's report from shared memory, if it has changed. */
  collect(): void;
  fail(error: WavepipeError): void;
}

export interface BusListener {
  onStatus(status: DeviceStatus): void;
  /**
   * Called with how long the audio thread has been stuck in a device's library, or 0 once it is
   * free.
   */
  onHang(ms: number): void;
}

/**
 * The main thread's proxy of an engine. It routes the engine's messages, and fails every handle and
 * request if the engine dies.
 */
export class EngineProxy {
  readonly port: EnginePort;
  readonly handles = new Map<number, HandleListener>();
  readonly buses = new Map<number, BusListener>();
  /** Set once the engine has died. */
  failure: WavepipeError | undefined;
  isHung = false;

  readonly #requests = new Map<
    number,
    { resolve(devices: DeviceInfo[]): void; reject(error: WavepipeError): void }
  >();
  readonly #giveUpOnHang = new Set<() => void>();
  #lastId = 0;
  #holds = 0;

  constructor(port: EnginePort) {
    this.port = port;
  }

  newId(): number {
    return ++this.#lastId;
  }

  /** Keeps the process alive from `hold(1)` to `hold(-1)`. */
  hold(change: 1 | -1): void {
    this.#holds += change;
    if (!this.failure) this.port.setHeld(this.#holds > 0);
  }

  post(message: MessageToEngine): void {
    if (!this.failure) this.port.post(message);
  }

  /** Returns memory from `borrowShared` to the pool, once the engine no longer uses it. */
  recycle(buffer: SharedArrayBuffer): void {
    if (returnShared(buffer)) return;
    addMemoryPressure(buffer.byteLength);
    this.post({ type: 'memoryPressure', byteLength: buffer.byteLength });
  }

  async request(request: EngineRequest): Promise<DeviceInfo[]> {
    if (this.failure) throw this.failure;
    const id = this.newId();
    this.hold(1);
    try {
      return await new Promise((resolve, reject) => {
        this.#requests.set(id, { resolve, reject });
        this.post({ ...request, id });
      });
    } finally {
      this.#requests.delete(id);
      this.hold(-1);
    }
  }

  /**
   * Sends a request that frees something. Resolves with false, without waiting, if the engine is
   * dead or stuck.
   */
  tryRequest(request: EngineRequest): Promise<boolean> {
    return new Promise((resolve) => {
      const giveUp = () => resolve(false);
      this.#giveUpOnHang.add(giveUp);
      if (this.isHung) giveUp();
      void this.request(request)
        .then(() => resolve(true), giveUp)
        .finally(() => this.#giveUpOnHang.delete(giveUp));
    });
  }

  collect(): void {
    for (const handle of this.handles.values()) handle.collect();
  }

  receive(message: MessageFromEngine): void {
    if (message.type === 'device') return this.buses.get(message.bus)?.onStatus(message.status);
    const error =
      message.failure && new WavepipeError(message.failure.code, message.failure.message);
    if (message.type === 'failed') return this.handles.get(message.handle)?.fail(error!);
    const request = this.#requests.get(message.id);
    if (error) request?.reject(error);
    else request?.resolve(message.devices ?? []);
  }

  /**
   * Called by the watchdog. While the engine is stuck, calls that can do without its answer stop
   * waiting.
   */
  noteHang(ms: number): void {
    if (ms === 0 && !this.isHung) return;
    this.isHung = ms > 0;
    for (const bus of this.buses.values()) bus.onHang(ms);
    if (this.isHung) for (const giveUp of this.#giveUpOnHang) giveUp();
    this.collect();
  }

  die(error: WavepipeError): void {
    if (this.failure) return;
    this.failure = error;
    this.port.setHeld(false);
    for (const handle of this.handles.values()) handle.fail(error);
    for (const request of this.#requests.values()) request.reject(error);
  }
}
