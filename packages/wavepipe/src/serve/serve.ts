import { EventEmitter } from 'node:events';
import {
  checkRange,
  codeOf,
  type DeviceStatus,
  isolated,
  quote,
  WavepipeError,
} from '@wavepipe/core';
import { onEngineUnfit, Output, resolveOutput } from '@wavepipe/player';
import {
  type HubOptions,
  loadGuard,
  LocalServer,
  playerName,
  resolveAddress,
  resolveLimits,
} from '@wavepipe/transport';
import type { OpenPlayerOptions } from './open-player.js';
import { Service } from './service.js';

/** A client that is held back by its credit needs no more than this read ahead. */
const READ_BUFFER_BYTES = 64 * 1024;

/** What {@link serve} takes. */
export interface ServeOptions extends OpenPlayerOptions {
  /** A plain name or a socket's path. Default: `WAVEPIPE_NAME`, or else `default`. */
  readonly name?: string;
  /** Close after this long with no connection and no stream. Default: never. */
  readonly closeWhenIdleMs?: number;
  /** With false, no client may record. Default: true. */
  readonly record?: boolean;
}

/** The events of a {@link PlayerServer}. */
export interface PlayerServerEvents {
  /** The device has opened, closed, gone or come back. */
  device: [status: DeviceStatus];
  /** A client was dropped, and told this. */
  drop: [reason: WavepipeError];
  /** It has begun to close: by `close()`, for idleness, because a client asked, or as its audio thread cannot start. */
  closing: [];
  close: [];
}

/** A player that is listening on a socket. */
export class PlayerServer extends EventEmitter<PlayerServerEvents> {
  /** The socket's path, or the pipe's. */
  readonly socket: string;

  /** @internal Why it closed by itself, if it could not go on. */
  failure: WavepipeError | undefined;

  readonly #listener: LocalServer;
  readonly #stopWatchingEngine: () => void;
  readonly #output: Output;
  readonly #service: Service;
  #idleTimer: NodeJS.Timeout | undefined;
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(
    listener: LocalServer,
    output: Output,
    options: HubOptions,
    idleMs: number | undefined,
  ) {
    super();
    this.socket = listener.fullServerName;
    this.#listener = listener;
    this.#output = output;
    this.#service = new Service(
      output,
      { ...options, socket: this.socket },
      () => void this.close(),
    );

    const { hub } = this.#service;
    listener.on('connection', (socket) => hub.accept(socket));
    hub.on('drop', (reason) => isolated(() => this.emit('drop', reason)));
    output.on('device', this.#onDevice);
    // A player that can make no sound would fail every later program, which can start a better one.
    this.#stopWatchingEngine = onEngineUnfit((error) => {
      this.failure = error;
      void this.close();
    });
    if (idleMs === undefined) return;
    // A client that arrives as the socket closes is never welcomed, and so starts a new player.
    const timeIdleness = (ms: number) => {
      clearTimeout(this.#idleTimer);
      if (hub.isIdle && !this.#closing) this.#idleTimer = setTimeout(() => void this.close(), ms);
    };
    hub.on('activity', () => timeIdleness(idleMs));
    timeIdleness(Math.max(idleMs, 1000));
  }

  /** @internal Throws if the device is not there. */
  findDevice(): Promise<string> {
    return this.#output.find();
  }

  /** @internal */
  dropClients(): void {
    this.#service.dropClients();
  }

  /** Stops listening, silences every stream, closes the device and tells the clients. */
  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #close(): Promise<void> {
    clearTimeout(this.#idleTimer);
    this.#stopWatchingEngine();
    this.#listener.close();
    this.#output.off('device', this.#onDevice);
    process.nextTick(() => this.emit('closing'));
    await this.#service.close(this.failure);
    isolated(() => this.emit('close'));
  }

  readonly #onDevice = (status: DeviceStatus) => isolated(() => this.emit('device', status));
}

/** Runs a player in this process for other processes to connect to, as `wavepiped` does. */
export async function serve(options: ServeOptions = {}): Promise<PlayerServer> {
  const name = playerName(options.name);
  const limits = resolveLimits(options.limits);
  const { closeWhenIdleMs } = options;
  if (closeWhenIdleMs !== undefined) checkRange('closeWhenIdleMs', closeWhenIdleMs, 0, 2 ** 31 - 1);
  resolveOutput(options);
  const { kind, fullName } = resolveAddress(name);
  const guard = kind === 'file' ? undefined : await loadGuard(fullName);

  // The socket comes first: of several players that start at once, only one may touch the device.
  const listener = new LocalServer({ readBufferSize: READ_BUFFER_BYTES });
  try {
    await listener.listen(name);
    return new PlayerServer(
      listener,
      Output.acquire(options),
      { limits, guard, record: options.record },
      closeWhenIdleMs,
    );
  } catch (error) {
    listener.close();
    if (codeOf(error) !== 'ADDRESS_IN_USE') throw error;
    throw new WavepipeError(
      'ALREADY_RUNNING',
      `A player is already running on ${quote(fullName)}. "wavepipe quit" ends it.`,
    );
  }
}
