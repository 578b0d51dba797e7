import { type DeviceInfo, type DeviceStatus, WavepipeError } from '@wavepipe/core';
import type { Notice, Order, Question } from '../shared/mail.js';
import { returnShared, weigh } from '../shared/memory.js';
import type { ThreadSignals } from '../shared/thread-signals.js';

/** The way to an engine, wherever it runs. */
export interface EnginePort {
  readonly signals: ThreadSignals;
  now(): number;
  post(order: Order): void;
  /** Whether the process must stay alive for the engine. */
  setHeld(held: boolean): void;
}

export interface HandleListener {
  /** Looks for news in shared memory. */
  collect(): void;
  fail(error: WavepipeError): void;
}

export interface BusListener {
  onStatus(status: DeviceStatus): void;
  /** The audio thread has been stuck in the device's library for `ms`; 0 when it is free again. */
  onHang(ms: number): void;
}

/** The main thread's end of one engine: routes its notices, and fails everything if it dies. */
export class EngineLink {
  readonly port: EnginePort;
  readonly handles = new Map<number, HandleListener>();
  readonly buses = new Map<number, BusListener>();
  /** Set once the engine has died. */
  failure: WavepipeError | undefined;
  isHung = false;

  readonly #questions = new Map<
    number,
    { resolve(devices: DeviceInfo[]): void; reject(error: WavepipeError): void }
  >();
  readonly #impatient = new Set<() => void>();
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

  post(order: Order): void {
    if (!this.failure) this.port.post(order);
  }

  /** Takes back borrowed memory that the engine has let go of. */
  recycle(buffer: SharedArrayBuffer): void {
    if (returnShared(buffer)) return;
    weigh(buffer.byteLength);
    this.post({ type: 'weigh', byteLength: buffer.byteLength });
  }

  async ask(question: Question): Promise<DeviceInfo[]> {
    if (this.failure) throw this.failure;
    const id = this.newId();
    this.hold(1);
    try {
      return await new Promise((resolve, reject) => {
        this.#questions.set(id, { resolve, reject });
        this.post({ ...question, id });
      });
    } finally {
      this.#questions.delete(id);
      this.hold(-1);
    }
  }

  /** Has the engine let go of something. Says whether it has; a dead or stuck one is not waited for. */
  settle(question: Question): Promise<boolean> {
    return new Promise((resolve) => {
      const giveUp = () => resolve(false);
      this.#impatient.add(giveUp);
      if (this.isHung) giveUp();
      void this.ask(question)
        .then(() => resolve(true), giveUp)
        .finally(() => this.#impatient.delete(giveUp));
    });
  }

  collect(): void {
    for (const handle of this.handles.values()) handle.collect();
  }

  receive(notice: Notice): void {
    if (notice.type === 'device') return this.buses.get(notice.bus)?.onStatus(notice.status);
    const error = notice.failure && new WavepipeError(notice.failure.code, notice.failure.message);
    if (notice.type === 'failed') return this.handles.get(notice.handle)?.fail(error!);
    const question = this.#questions.get(notice.id);
    if (error) question?.reject(error);
    else question?.resolve(notice.devices ?? []);
  }

  /** While the engine is stuck, nothing that can do without an answer waits for one. */
  noteHang(ms: number): void {
    if (ms === 0 && !this.isHung) return;
    this.isHung = ms > 0;
    for (const bus of this.buses.values()) bus.onHang(ms);
    if (this.isHung) for (const giveUp of this.#impatient) giveUp();
    this.collect();
  }

  die(error: WavepipeError): void {
    if (this.failure) return;
    this.failure = error;
    this.port.setHeld(false);
    for (const handle of this.handles.values()) handle.fail(error);
    for (const question of this.#questions.values()) question.reject(error);
  }
}
