import { type DeviceInfo, toWavepipeError, type WavepipeError } from '@wavepipe/core';
import { Workspace } from '@wavepipe/pcm';
import { ControlBlock } from '../shared/control-block.js';
import type {
  Attachment,
  Failure,
  MessageFromEngine,
  MessageToEngine,
} from '../shared/messages.js';
import { addMemoryPressure } from '../shared/memory.js';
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
  post(message: MessageFromEngine): void;
  notify(): void;
}

type Bus = MixBus | CaptureBus;

/**
 * What the engine keeps for each handle: its shared buffers, and how to remove its voice or tap.
 */
interface AttachedHandle {
  readonly buffers: Map<number, DataView>;
  remove(): void;
}

const toFailure = ({ code, message }: WavepipeError): Failure => ({ code, message });

/**
 * Runs every output and input of the process. PortAudio is not thread-safe, so one thread serves
 * them all. The engine takes its clock and its devices from its host, and never sleeps by itself.
 */
export class Engine {
  readonly #host: EngineHost;
  readonly #workspace = new Workspace();
  readonly #router: TapRouter;
  readonly #outputs: MixBus[] = [];
  readonly #inputs: CaptureBus[] = [];
  /**
   * The outputs and inputs together: as an array, which a pass can walk without allocating, and by
   * id.
   */
  readonly #buses: Bus[] = [];
  readonly #busesById = new Map<number, Bus>();
  readonly #handles = new Map<number, AttachedHandle>();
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

  /** Whether more than one device is in use, or is being opened, closed or listed. */
  get isShared(): boolean {
    return this.#buses.reduce((sum, bus) => sum + bus.supervisor.activities, this.#listings) > 1;
  }

  /**
   * Makes one pass. Outputs go first, since monitors and echo cancellers need what they played.
   * Returns how many milliseconds the thread may sleep.
   */
  step(): number {
    const { monitors } = this.#router;
    let shouldNotify = false;
    for (let i = 0; i < this.#outputs.length; i++)
      if (this.#outputs[i]!.step()) shouldNotify = true;
    for (let i = 0; i < monitors.length; i++) if (monitors[i]!.step()) shouldNotify = true;
    for (let i = 0; i < this.#inputs.length; i++) if (this.#inputs[i]!.step()) shouldNotify = true;
    if (shouldNotify) this.#host.notify();

    let sleepMs = FOR_EVER_MS;
    for (let i = 0; i < this.#buses.length; i++)
      sleepMs = Math.min(sleepMs, this.#buses[i]!.clock.sleepMs);
    for (let i = 0; i < this.#outputs.length; i++) sleepMs -= this.#outputs[i]!.clock.mixingMs;
    return Math.max(sleepMs, 1);
  }

  /**
   * Sleeps in a back end that can wait on its device. Returns false if there is no such back end.
   */
  waitOnDevice(ms: number): boolean {
    for (let i = 0; i < this.#buses.length; i++)
      if (this.#buses[i]!.supervisor.wait(ms)) return true;
    return false;
  }

  receive(message: MessageToEngine): void {
    switch (message.type) {
      case 'output':
        if (this.#busesById.has(message.bus))
          return this.#output(message.bus).configure(message.settings);
        return this.#add(
          message.bus,
          this.#outputs,
          new MixBus(message.settings, this.#hostFor(message.bus)),
        );
      case 'input':
        return this.#add(
          message.bus,
          this.#inputs,
          new CaptureBus(message.settings, this.#hostFor(message.bus)),
        );
      case 'voice':
      case 'tap':
        return this.#attach(message);
      case 'share':
        if (!message.pooled) addMemoryPressure(message.buffer.byteLength);
        return void this.#handles
          .get(message.handle)
          ?.buffers.set(message.bufferId, new DataView(message.buffer));
      case 'unshare':
        return void this.#handles.get(message.handle)?.buffers.delete(message.bufferId);
      case 'memoryPressure':
        return addMemoryPressure(message.byteLength);
      case 'detach':
        this.#detach(message.handle);
        return this.#reply(message.id);
      case 'open':
        return this.#bus(message.bus).supervisor.whenOpen((error) =>
          this.#reply(message.id, error),
        );
      case 'switch':
        return this.#bus(message.bus).supervisor.switchTo(message.settings, (error) =>
          this.#reply(message.id, error),
        );
      case 'close':
        return this.#close(message.id, message.bus);
      case 'list':
        return void this.#list(message);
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

  #attach(message: Extract<MessageToEngine, Attachment>): void {
    const { handle } = message;
    const block = new ControlBlock(message.block, message.settings.capacity);
    try {
      if (message.type === 'voice') {
        const { mixer, clock } = this.#output(message.bus);
        const voice = new Voice(handle, message.settings, block, this.#workspace, clock);
        mixer.add(voice);
        this.#handles.set(handle, {
          buffers: voice.source.cursor.buffers,
          remove: () => mixer.remove(voice),
        });
      } else {
        const tap = new Tap(handle, message.settings, block, this.#workspace);
        const disconnects = this.#route(tap, this.#bus(message.bus));
        const remove = () => {
          for (const disconnect of disconnects) disconnect();
          tap.free();
        };
        this.#handles.set(handle, { buffers: tap.filler.buffers, remove });
      }
    } catch (error) {
      this.#fail(handle, toWavepipeError(error, 'LIMIT_EXCEEDED'));
    }
  }

  /** Connects a tap to all that its settings name. Returns the functions that disconnect it. */
  #route(tap: Tap, bus: Bus): (() => void)[] {
    const { echo, duck, output: outputId } = tap.settings;
    const router = this.#router;
    const output = () => this.#output(outputId!);
    const disconnects = [
      bus instanceof MixBus
        ? router.toMix(tap, bus)
        : echo
          ? router.toCanceller(tap, bus, output(), echo.id, echo.ring)
          : router.toMicrophone(tap, bus),
    ];
    if (tap.halfDuplex) disconnects.push(router.toHalfDuplex(tap.halfDuplex, output()));
    if (duck !== undefined) disconnects.push(output().mixer.ducking.addRecording(tap));
    return disconnects;
  }

  #detach(handle: number): void {
    this.#handles.get(handle)?.remove();
    this.#handles.delete(handle);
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
  }: Extract<MessageToEngine, { type: 'list' }>): Promise<void> {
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
