import { setImmediate as nextTurn } from 'node:timers/promises';
import { type DeviceInfo, type ErrorCode, monotonicMs, WavepipeError } from '@wavepipe/core';
import type { Direction } from '../../shared/backend-names.js';
import type { Pointer } from '../koffi.js';
import type { StderrMute } from '../stderr-mute.js';
import * as pa from './binding.js';

/** A request fails if the server takes longer than this to answer it. */
const REQUEST_TIMEOUT_MS = 2500;
/** While one device waits for the server, the audio thread serves its other devices this often. */
const YIELD_EVERY_MS = 4;

/** The name of the device that a server offers when it has no card: "Dummy Output". */
const DUMMY_NAME = /^auto_null(\.\d+)?$/;

/** A sink or a source. */
export interface PulseEndpoint extends DeviceInfo {
  readonly alias: string;
  readonly index: number;
  readonly isMonitor: boolean;
  readonly isDummy: boolean;
  readonly channelMap: pa.ChannelMap;
}

/**
 * One connection to a sound server. The audio thread runs libpulse's main loop itself, so libpulse
 * has no thread of its own. The only callbacks are the answers to listings.
 */
export class PulseConnection {
  readonly api: pa.Libpulse;
  readonly context: Pointer;

  readonly #loop: Pointer;
  readonly #onServer: Pointer;
  readonly #onEndpoint: Readonly<Record<Direction, Pointer>>;
  readonly #endpoints = {
    output: new Map<number, pa.EndpointInfo>(),
    input: new Map<number, pa.EndpointInfo>(),
  };
  #server: pa.ServerInfo | undefined;

  private constructor(api: pa.Libpulse) {
    this.api = api;
    this.#loop = api.pa_mainloop_new();
    const context = api.pa_context_new(api.pa_mainloop_get_api(this.#loop), 'wavepipe');
    if (!context) {
      api.pa_mainloop_free(this.#loop);
      throw new WavepipeError('NO_DEVICE', 'libpulse could not make a context.');
    }
    this.context = context;
    const collect = (found: Map<number, pa.EndpointInfo>) =>
      api.onEndpointInfo((info) => found.set(info.index, info));
    this.#onServer = api.onServerInfo((info) => (this.#server = info));
    this.#onEndpoint = {
      output: collect(this.#endpoints.output),
      input: collect(this.#endpoints.input),
    };
  }

  /** Connects to a running server, and never starts one. Throws NO_DEVICE if none answers. */
  static async open(api: pa.Libpulse, mute: StderrMute): Promise<PulseConnection> {
    // libpulse prints warnings about its configuration and its folders as it initialises.
    const connection = mute.during(() => new PulseConnection(api));
    const { context } = connection;
    const state = () => api.pa_context_get_state(context);
    try {
      const result = mute.during(() =>
        api.pa_context_connect(context, null, pa.PA_CONTEXT_NOAUTOSPAWN, null),
      );
      if (result >= 0) await connection.until(() => state() >= pa.PA_CONTEXT_READY, mute);
      if (state() === pa.PA_CONTEXT_READY) return connection;
      throw connection.failure('No sound server answered', 'NO_DEVICE');
    } catch (error) {
      connection.close();
      throw error;
    }
  }

  get isAlive(): boolean {
    this.exchange();
    return this.api.pa_context_get_state(this.context) === pa.PA_CONTEXT_READY;
  }

  /** Which server this is. The value is valid only after the first listing. */
  get serverName(): 'PipeWire' | 'PulseAudio' {
    return this.#server?.server_name?.includes('PipeWire') ? 'PipeWire' : 'PulseAudio';
  }

  /** Runs the main loop until all pending messages are sent and received. It never sleeps. */
  exchange(): void {
    while (this.api.pa_mainloop_iterate(this.#loop, 0, null) > 0);
  }

  /**
   * Runs one iteration of the main loop, which sleeps for up to `usec` if there is nothing to do.
   */
  iterate(usec: number): void {
    const { api } = this;
    if (api.pa_mainloop_prepare(this.#loop, usec) < 0) return;
    if (api.pa_mainloop_poll(this.#loop) >= 0) api.pa_mainloop_dispatch(this.#loop);
  }

  /**
   * Runs the main loop until `isDone`, yielding to the event loop now and then. Throws on a
   * timeout.
   */
  async until(isDone: () => boolean, mute?: StderrMute): Promise<void> {
    for (const endMs = monotonicMs() + REQUEST_TIMEOUT_MS; ; await nextTurn()) {
      const yieldAtMs = monotonicMs() + YIELD_EVERY_MS;
      mute?.begin();
      while (!isDone() && monotonicMs() < yieldAtMs) this.iterate(1000);
      mute?.end();
      if (isDone()) return;
      if (monotonicMs() > endMs)
        throw new WavepipeError('NO_DEVICE', 'The sound server does not answer.');
    }
  }

  async list(direction: Direction): Promise<PulseEndpoint[]> {
    const { api } = this;
    this.#endpoints[direction].clear();
    const operations = [
      api.pa_context_get_server_info(this.context, this.#onServer, null),
      this.#requestEndpoints(direction),
    ].filter((operation) => operation !== null);
    const isOver = (operation: Pointer) =>
      api.pa_operation_get_state(operation) !== pa.PA_OPERATION_RUNNING;
    try {
      await this.until(() => operations.every(isOver));
    } finally {
      for (const operation of operations) api.pa_operation_unref(operation);
    }
    if (!this.isAlive) throw this.failure('The sound server has gone', 'NO_DEVICE');

    return [...this.#endpoints[direction].values()].map((info) => this.#describe(direction, info));
  }

  /**
   * Returns a known sink or source. For an unknown one it requests a listing, for a later call to
   * use.
   */
  lookUp(direction: Direction, index: number): PulseEndpoint | undefined {
    const info = this.#endpoints[direction].get(index);
    const operation = info ? null : this.#requestEndpoints(direction);
    if (operation) this.api.pa_operation_unref(operation);
    return info && this.#describe(direction, info);
  }

  /** The error for what has just failed, in libpulse's words. */
  failure(what: string, code: ErrorCode = 'DEVICE_LOST'): WavepipeError {
    const errno = this.api.pa_context_errno(this.context);
    const advice =
      errno === pa.PA_ERR_ACCESS ? ' This program needs permission to use the audio device.' : '';
    return new WavepipeError(
      errno === pa.PA_ERR_BUSY ? 'DEVICE_BUSY' : code,
      `${what}: ${this.api.pa_strerror(errno)}.${advice}`,
    );
  }

  close(): void {
    const { api } = this;
    api.pa_context_disconnect(this.context);
    api.pa_context_unref(this.context);
    api.pa_mainloop_free(this.#loop);
    for (const callback of [this.#onServer, ...Object.values(this.#onEndpoint)])
      api.unregister(callback);
  }

  #describe(direction: Direction, info: pa.EndpointInfo): PulseEndpoint {
    const defaultId = this.#server?.[`default_${direction === 'input' ? 'source' : 'sink'}_name`];
    return {
      name: info.description ?? info.name,
      backend: 'pulse',
      hostApi: this.serverName,
      isDefault: info.name === defaultId,
      maxChannels: info.sample_spec.channels,
      defaultRate: info.sample_spec.rate,
      alias: info.name,
      index: info.index,
      isMonitor: direction === 'input' && info.monitor !== pa.PA_INVALID_INDEX,
      isDummy: DUMMY_NAME.test(info.name),
      channelMap: info.channel_map,
    };
  }

  #requestEndpoints(direction: Direction): Pointer | null {
    const { api } = this;
    const ask =
      direction === 'input'
        ? api.pa_context_get_source_info_list
        : api.pa_context_get_sink_info_list;
    return ask(this.context, this.#onEndpoint[direction], null);
  }
}
