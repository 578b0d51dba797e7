import { type DeviceInfo, toWavepipeError, type WavepipeError } from '@wavepipe/core';
import { Workspace } from '@wavepipe/pcm';
import type { BackendName } from '../backends/backend.js';
import { ControlBlock } from '../shared/control-block.js';
import type { Failure, Notice, Order, OutputSettings } from '../shared/mail.js';
import { weigh } from '../shared/memory.js';
import { MixBus } from './output/mix-bus.js';
import { FOR_EVER_MS, type ReadTime } from './mix/mix-clock.js';
import type { Platform } from './backend-lease.js';
import { Voice } from './voice/voice.js';

export interface EngineHost extends Platform {
  readonly readTime: ReadTime;
  post(notice: Notice): void;
  announceNews(): void;
}

const toFailure = ({ code, message }: WavepipeError): Failure => ({ code, message });

/**
 * Every output of the process. PortAudio is not thread-safe, so one thread serves them all. The
 * engine takes its clock and its devices from its host, and never sleeps by itself.
 */
export class Engine {
  readonly #host: EngineHost;
  readonly #workspace = new Workspace();
  readonly #outputs: MixBus[] = [];
  readonly #outputsById = new Map<number, MixBus>();
  readonly #voices = new Map<number, Voice>();
  #listings = 0;

  constructor(host: EngineHost) {
    this.#host = host;
  }

  /** Whether some work can go on only if the thread returns to its event loop. */
  get needsEventLoop(): boolean {
    for (let i = 0; i < this.#outputs.length; i++)
      if (this.#outputs[i]!.supervisor.needsEventLoop) return true;
    return this.#listings > 0;
  }

  /** One pass over every output. Returns how many milliseconds may go by before the next. */
  step(): number {
    let sleepMs = FOR_EVER_MS;
    let hasNews = false;
    for (let i = 0; i < this.#outputs.length; i++) {
      const output = this.#outputs[i]!;
      if (output.step()) hasNews = true;
      sleepMs = Math.min(sleepMs, output.clock.sleepMs);
    }
    if (hasNews) this.#host.announceNews();
    return sleepMs;
  }

  /** Sleeps on a running device that signals when it wants more. Says whether there was one. */
  waitOnDevice(ms: number): boolean {
    for (let i = 0; i < this.#outputs.length; i++)
      if (this.#outputs[i]!.supervisor.wait(ms)) return true;
    return false;
  }

  receive(order: Order): void {
    switch (order.type) {
      case 'configure':
        return this.#configure(order.output, order.settings);
      case 'attach':
        return this.#attach(order);
      case 'share':
        if (!order.pooled) weigh(order.buffer.byteLength);
        this.#voices
          .get(order.voice)
          ?.source.cursor.buffers.set(order.bufferId, new DataView(order.buffer));
        return;
      case 'weigh':
        return weigh(order.byteLength);
      case 'unshare':
        this.#voices.get(order.voice)?.source.cursor.buffers.delete(order.bufferId);
        return;
      case 'detach':
        this.#remove(this.#output(order.output), order.voice);
        return this.#reply(order.id);
      case 'open':
        return this.#output(order.output).supervisor.whenOpen((error) =>
          this.#reply(order.id, error),
        );
      case 'switch':
        return this.#output(order.output).supervisor.switchTo(order.settings, (error) =>
          this.#reply(order.id, error),
        );
      case 'close':
        return this.#close(order.id, order.output);
      case 'list':
        return void this.#list(order.id, order.backend, order.wanted);
    }
  }

  #output(id: number): MixBus {
    const output = this.#outputsById.get(id);
    if (!output) throw new Error(`There is no output ${id}.`);
    return output;
  }

  #configure(id: number, settings: OutputSettings): void {
    const existing = this.#outputsById.get(id);
    if (existing) return existing.configure(settings);
    const host = this.#host;
    const output: MixBus = new MixBus(settings, {
      workspace: this.#workspace,
      readTime: host.readTime,
      loadBackend: (name) => host.loadBackend(name),
      isRealtime: () => host.isRealtime(),
      onStatus: (status) => host.post({ type: 'device', output: id, status }),
      onVoiceFailed: (voice, error) => {
        this.#remove(output, voice.id);
        host.post({ type: 'failed', voice: voice.id, failure: toFailure(error) });
      },
    });
    this.#outputsById.set(id, output);
    this.#outputs.push(output);
  }

  #attach({
    output: outputId,
    voice: id,
    settings,
    block,
  }: Extract<Order, { type: 'attach' }>): void {
    const output = this.#output(outputId);
    try {
      const voice = new Voice(
        id,
        settings,
        new ControlBlock(block, settings.capacity),
        this.#workspace,
        output.clock,
      );
      output.mixer.add(voice);
      this.#voices.set(id, voice);
    } catch (error) {
      this.#host.post({
        type: 'failed',
        voice: id,
        failure: toFailure(toWavepipeError(error, 'LIMIT_EXCEEDED')),
      });
    }
  }

  #remove(output: MixBus, id: number): void {
    const voice = this.#voices.get(id);
    if (voice) output.mixer.remove(voice);
    this.#voices.delete(id);
  }

  #close(id: number, outputId: number): void {
    const output = this.#output(outputId);
    output.supervisor.dispose(() => {
      output.free();
      this.#outputsById.delete(outputId);
      this.#outputs.splice(this.#outputs.indexOf(output), 1);
      this.#reply(id);
    });
  }

  async #list(id: number, name?: BackendName, wanted?: string): Promise<void> {
    this.#listings++;
    try {
      const backend = await this.#host.loadBackend(name);
      try {
        this.#reply(id, undefined, await backend.list('output', wanted));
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
