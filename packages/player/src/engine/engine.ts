import { type DeviceInfo, toWavepipeError, type WavepipeError } from '@wavepipe/core';
import { Workspace } from '@wavepipe/pcm';
import { ControlBlock } from '../shared/control-block.js';
import type { Attachment, Failure, Notice, Order } from '../shared/mail.js';
import { weigh } from '../shared/memory.js';
import type { Platform } from './backend-lease.js';
import type { BusHost } from './bus.js';
import { CaptureBus } from './input/capture-bus.js';
import { TapRouter } from './input/tap-router.js';
import { Tap } from './input/tap.js';
import { FOR_EVER_MS, type ReadTime } from './mix/mix-clock.js';
import { MixBus } from './output/mix-bus.js';
import { Voice } from './voice/voice.js';

export interface EngineHost extends Platform {
  readonly readTime: ReadTime;
  post(notice: Notice): void;
  announceNews(): void;
}

type Bus = MixBus | CaptureBus;

/** A handle's voice or tap. */
interface Member {
  readonly buffers: Map<number, DataView>;
  remove(): void;
}

const toFailure = ({ code, message }: WavepipeError): Failure => ({ code, message });

/**
 * Every output and input of the process. PortAudio is not thread-safe, so one thread serves them
 * all. The engine takes its clock and its devices from its host, and never sleeps by itself.
 */
export class Engine {
  readonly #host: EngineHost;
  readonly #workspace = new Workspace();
  readonly #router: TapRouter;
  readonly #outputs: MixBus[] = [];
  readonly #inputs: CaptureBus[] = [];
  /** Both kinds again, as a list that can be walked with no garbage, and by their numbers. */
  readonly #buses: Bus[] = [];
  readonly #busesById = new Map<number, Bus>();
  readonly #members = new Map<number, Member>();
  #listings = 0;

  constructor(host: EngineHost) {
    this.#host = host;
    this.#router = new TapRouter(this.#workspace, host.readTime);
  }

  /** Whether some work can go on only if the thread returns to its event loop. */
  get needsEventLoop(): boolean {
    for (let i = 0; i < this.#buses.length; i++)
      if (this.#buses[i]!.supervisor.needsEventLoop) return true;
    return this.#listings > 0;
  }

  /** One pass, in the order of the sound. Returns how many milliseconds may go by before the next. */
  step(): number {
    const { monitors } = this.#router;
    let hasNews = false;
    for (let i = 0; i < this.#outputs.length; i++) if (this.#outputs[i]!.step()) hasNews = true;
    for (let i = 0; i < monitors.length; i++) if (monitors[i]!.step()) hasNews = true;
    for (let i = 0; i < this.#inputs.length; i++) if (this.#inputs[i]!.step()) hasNews = true;
    if (hasNews) this.#host.announceNews();

    let sleepMs = FOR_EVER_MS;
    for (let i = 0; i < this.#buses.length; i++)
      sleepMs = Math.min(sleepMs, this.#buses[i]!.clock.sleepMs);
    for (let i = 0; i < this.#outputs.length; i++) sleepMs -= this.#outputs[i]!.clock.mixingMs;
    return Math.max(sleepMs, 1);
  }

  /** Sleeps in a back end that does its own waiting. Says whether there was one. */
  waitOnDevice(ms: number): boolean {
    for (let i = 0; i < this.#buses.length; i++)
      if (this.#buses[i]!.supervisor.wait(ms)) return true;
    return false;
  }

  receive(order: Order): void {
    switch (order.type) {
      case 'output':
        if (this.#busesById.has(order.bus))
          return this.#output(order.bus).configure(order.settings);
        return this.#add(
          order.bus,
          this.#outputs,
          new MixBus(order.settings, this.#hostFor(order.bus)),
        );
      case 'input':
        return this.#add(
          order.bus,
          this.#inputs,
          new CaptureBus(order.settings, this.#hostFor(order.bus)),
        );
      case 'voice':
      case 'tap':
        return this.#attach(order);
      case 'share':
        if (!order.pooled) weigh(order.buffer.byteLength);
        return void this.#members
          .get(order.handle)
          ?.buffers.set(order.bufferId, new DataView(order.buffer));
      case 'unshare':
        return void this.#members.get(order.handle)?.buffers.delete(order.bufferId);
      case 'weigh':
        return weigh(order.byteLength);
      case 'detach':
        this.#detach(order.handle);
        return this.#reply(order.id);
      case 'open':
        return this.#bus(order.bus).supervisor.whenOpen((error) => this.#reply(order.id, error));
      case 'switch':
        return this.#bus(order.bus).supervisor.switchTo(order.settings, (error) =>
          this.#reply(order.id, error),
        );
      case 'close':
        return this.#close(order.id, order.bus);
      case 'list':
        return void this.#list(order);
    }
  }

  #bus(id: number): Bus {
    const bus = this.#busesById.get(id);
    if (bus) return bus;
    throw new Error(`There is no bus ${id}.`);
  }

  #output(id: number): MixBus {
    const bus = this.#bus(id);
    if (bus instanceof MixBus) return bus;
    throw new Error(`Bus ${id} is no output.`);
  }

  #hostFor(bus: number): BusHost {
    const host = this.#host;
    return {
      workspace: this.#workspace,
      readTime: host.readTime,
      loadBackend: (name) => host.loadBackend(name),
      isRealtime: () => host.isRealtime(),
      onStatus: (status) => host.post({ type: 'device', bus, status }),
      onFailed: ({ id }, error) => this.#fail(id, error),
    };
  }

  #add<B extends Bus>(id: number, kind: B[], bus: B): void {
    kind.push(bus);
    this.#buses.push(bus);
    this.#busesById.set(id, bus);
  }

  #close(id: number, busId: number): void {
    const bus = this.#bus(busId);
    bus.supervisor.dispose(() => {
      bus.free();
      this.#busesById.delete(busId);
      const kind: Bus[] = bus instanceof MixBus ? this.#outputs : this.#inputs;
      for (const list of [kind, this.#buses]) list.splice(list.indexOf(bus), 1);
      this.#reply(id);
    });
  }

  #attach(order: Extract<Order, Attachment>): void {
    const { handle } = order;
    const block = new ControlBlock(order.block, order.settings.capacity);
    try {
      if (order.type === 'voice') {
        const { mixer, clock } = this.#output(order.bus);
        const voice = new Voice(handle, order.settings, block, this.#workspace, clock);
        mixer.add(voice);
        this.#members.set(handle, {
          buffers: voice.source.cursor.buffers,
          remove: () => mixer.remove(voice),
        });
      } else {
        const tap = new Tap(handle, order.settings, block, this.#workspace);
        const leave = this.#route(tap, this.#bus(order.bus));
        const remove = () => {
          leave();
          tap.free();
        };
        this.#members.set(handle, { buffers: tap.filler.buffers, remove });
      }
    } catch (error) {
      this.#fail(handle, toWavepipeError(error, 'LIMIT_EXCEEDED'));
    }
  }

  #route(tap: Tap, bus: Bus): () => void {
    const { echo } = tap.settings;
    if (bus instanceof MixBus) return this.#router.toMix(tap, bus);
    if (!echo) return this.#router.toMicrophone(tap, bus);
    return this.#router.toCanceller(tap, bus, this.#output(echo.output), echo.id, echo.ring);
  }

  #detach(handle: number): void {
    this.#members.get(handle)?.remove();
    this.#members.delete(handle);
  }

  #fail(handle: number, error: WavepipeError): void {
    this.#detach(handle);
    this.#host.post({ type: 'failed', handle, failure: toFailure(error) });
  }

  async #list({
    id,
    direction,
    backend: name,
    wanted,
  }: Extract<Order, { type: 'list' }>): Promise<void> {
    this.#listings++;
    try {
      const backend = await this.#host.loadBackend(name);
      try {
        this.#reply(id, undefined, await backend.list(direction, wanted));
      } finally {
        backend.dispose?.();
      }
    } catch (error) {
      this.#reply(id, toWavepipeError(error, 'NO_BACKEND'));
    } finally {
      this.#listings--;
    }
  }

  #reply(id: number, error?: WavepipeError, devices?: DeviceInfo[]): void {
    this.#host.post({ type: 'reply', id, devices, failure: error && toFailure(error) });
  }
}
