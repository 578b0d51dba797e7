import type { Workspace } from '@wavepipe/pcm';
import type { ReadTime } from '../mix/mix-clock.js';
import type { MixBus } from '../output/mix-bus.js';
import type { CaptureBus } from './capture-bus.js';
import { EchoPath } from './echo-path.js';
import type { HalfDuplex } from './half-duplex.js';
import { MixMonitor } from './mix-monitor.js';
import type { Tap } from './tap.js';

function remove<T>(list: T[], item: T): void {
  list.splice(list.indexOf(item), 1);
}

/**
 * Connects each tap to a microphone, a mix or an echo canceller. Monitors and echo paths exist only
 * while a tap needs them. Each public method returns a function that disconnects the tap.
 */
export class TapRouter {
  readonly monitors: MixMonitor[] = [];

  readonly #workspace: Workspace;
  readonly #readTime: ReadTime;
  readonly #monitorOf = new Map<MixBus, MixMonitor>();

  constructor(workspace: Workspace, readTime: ReadTime) {
    this.#workspace = workspace;
    this.#readTime = readTime;
  }

  toMicrophone(tap: Tap, input: CaptureBus): () => void {
    input.taps.push(tap);
    return () => remove(input.taps, tap);
  }

  toMix(tap: Tap, output: MixBus): () => void {
    const monitor = this.#monitor(output);
    monitor.taps.push(tap);
    return () => {
      remove(monitor.taps, tap);
      this.#release(output, monitor);
    };
  }

  toCanceller(
    tap: Tap,
    input: CaptureBus,
    output: MixBus,
    id: number,
    ring: SharedArrayBuffer,
  ): () => void {
    const monitor = this.#monitor(output);
    const shared = input.echoPaths.find((path) => path.id === id);
    const path =
      shared ??
      new EchoPath(id, ring, tap.settings.channel, monitor.heard, this.#workspace, input.clock);
    if (!shared) input.echoPaths.push(path);
    path.taps.push(tap);
    output.echoReaders++;
    return () => {
      remove(path.taps, tap);
      output.echoReaders--;
      this.#release(output, monitor);
      if (path.taps.length > 0) return;
      remove(input.echoPaths, path);
      path.free();
    };
  }

  toHalfDuplex(halfDuplex: HalfDuplex, output: MixBus): () => void {
    const monitor = this.#monitor(output);
    halfDuplex.follow(monitor.heard, output.unheard.lastSoundMs);
    return () => this.#release(output, monitor);
  }

  /** Pair each call with `#release`. */
  #monitor(output: MixBus): MixMonitor {
    let monitor = this.#monitorOf.get(output);
    if (!monitor) {
      monitor = new MixMonitor(output, this.#workspace, this.#readTime);
      this.#monitorOf.set(output, monitor);
      this.monitors.push(monitor);
    }
    monitor.users++;
    return monitor;
  }

  #release(output: MixBus, monitor: MixMonitor): void {
    if (--monitor.users > 0) return;
    this.#monitorOf.delete(output);
    remove(this.monitors, monitor);
    monitor.free();
  }
}
