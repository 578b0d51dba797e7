import { EventEmitter } from 'node:events';
import { statSync } from 'node:fs';
import {
  checkRange,
  codeOf,
  type DeviceStatus,
  isolated,
  type OptionNames,
  quote,
  warnOfMisspeltOptions,
  WavepipeError,
} from '@wavepipe/core';
import {
  findProgram,
  onEngineStartFailure,
  Output,
  OUTPUT_OPTIONS,
  resolveOutput,
} from '@wavepipe/player';
import { loadGuard, playerName, resolveAddress, resolveLimits } from '@wavepipe/transport';
import { type HubOptions, LocalServer } from '@wavepipe/transport/server';
import type { OpenPlayerOptions } from './open-player.js';
import { type Lifecycle, Service } from './service.js';

/** Credit limits what a client sends and its socket is always read, so a small buffer is enough. */
const READ_BUFFER_BYTES = 64 * 1024;

/** What {@link serve} takes. */
export interface ServeOptions extends OpenPlayerOptions {
  /** A plain name or a socket's path. Default: `WAVEPIPE_NAME`, or else `default`. */
  readonly name?: string;
  /** Close after this long with no connection and no stream. Default: never. */
  readonly closeWhenIdleMs?: number;
  /** Whether clients may record. Default: true. */
  readonly record?: boolean;
  /** @internal Whether a client started this player. If so, a client may also replace it. */
  readonly isAutoStarted?: boolean;
}

const SERVE_OPTIONS: OptionNames<ServeOptions> = {
  ...OUTPUT_OPTIONS,
  limits: true,
  name: true,
  closeWhenIdleMs: true,
  record: true,
  isAutoStarted: true,
};

/** The events of a {@link PlayerServer}. */
export interface PlayerServerEvents {
  /** The output device has opened, closed, been lost or come back. */
  device: [status: DeviceStatus];
  /** A client was dropped, and was sent this error. */
  drop: [reason: WavepipeError];
  /**
   * The server has begun to close: because of `close()`, idleness, a client's request, or an audio
   * thread that cannot start.
   */
  closing: [];
  close: [];
}

/** Identifies the installed copy of a program that is loaded only when it is first needed. */
function installedStamp(): string {
  const path = findProgram('echo-thread.js');
  const stats = path === undefined ? undefined : statSync(path, { throwIfNoEntry: false });
  return `${stats?.ino} ${stats?.mtimeMs}`;
}

/** A player that is listening on a socket. */
export class PlayerServer extends EventEmitter<PlayerServerEvents> {
  /** The socket's path, or the pipe's. */
  readonly socket: string;

  /** @internal The reason, if the server closed because it could not go on. */
  failure: WavepipeError | undefined;

  readonly #listener: LocalServer;
  readonly #stopWatchingEngine: () => void;
  readonly #output: Output;
  readonly #service: Service;
  #idleMs: number | undefined;
  #idleTimer: NodeJS.Timeout | undefined;
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(
    listener: LocalServer,
    output: Output,
    options: HubOptions,
    { closeWhenIdleMs, isAutoStarted }: ServeOptions,
  ) {
    super();
    this.socket = listener.fullServerName;
    this.#listener = listener;
    this.#output = output;
    this.#service = new Service(
      output,
      { ...options, socket: this.socket },
      {
        quit: () => void this.close(),
        ...(isAutoStarted && this.#asReplaceable()),
      },
    );

    const { hub } = this.#service;
    listener.on('connection', (socket) => hub.accept(socket));
    hub.on('drop', (reason) => isolated(() => this.emit('drop', reason)));
    output.on('device', this.#onDevice);
    // A player that cannot play would fail every later program. If it exits, they can start one
    // that works.
    this.#stopWatchingEngine = onEngineStartFailure((error) => {
      this.failure = error;
      void this.close();
    });
    this.#idleMs = closeWhenIdleMs;
    hub.on('activity', () => this.#closeWhenIdle(this.#idleMs));
    // The client that started this player needs some time to connect.
    if (closeWhenIdleMs !== undefined) this.#closeWhenIdle(Math.max(closeWhenIdleMs, 1000));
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

  #closeWhenIdle(ms: number | undefined): void {
    clearTimeout(this.#idleTimer);
    // A client that connects just as the socket closes gets no greeting, and so starts a new player.
    if (ms !== undefined && this.#service.hub.isIdle && !this.#closing)
      this.#idleTimer = setTimeout(() => void this.close(), ms);
  }

  /**
   * A player that retires gives up its socket at once, and goes on serving the clients that it has.
   * New clients cannot reach the streams that it is playing, so while there are any, it retires only
   * if it has already failed a client.
   */
  #asReplaceable(): Omit<Lifecycle, 'quit'> {
    const stamp = installedStamp();
    const isDamaged = () => this.#service.hasFailedToLoad || installedStamp() !== stamp;
    return {
      origin: () => ({ isAutoStarted: true, isDamaged: isDamaged() }),
      retire: () => {
        const { hub, hasFailedToLoad } = this.#service;
        const isUnused = hub.streamCount === 0 && (hub.connectionCount === 1 || isDamaged());
        if (!isUnused && !hasFailedToLoad) return false;
        this.#listener.close();
        this.#idleMs = 0;
        return true;
      },
    };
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

export async function serve(options: ServeOptions = {}): Promise<PlayerServer> {
  warnOfMisspeltOptions(options, SERVE_OPTIONS);
  const name = playerName(options.name);
  const limits = resolveLimits(options.limits);
  const { closeWhenIdleMs } = options;
  if (closeWhenIdleMs !== undefined) checkRange('closeWhenIdleMs', closeWhenIdleMs, 0, 2 ** 31 - 1);
  resolveOutput(options);
  const { kind, fullName } = resolveAddress(name);
  const guard = kind === 'file' ? undefined : await loadGuard(fullName);

  // The socket is claimed first, so that of several players that start at once only one opens the
  // device.
  const listener = new LocalServer({ readBufferSize: READ_BUFFER_BYTES });
  try {
    await listener.listen(name);
    return new PlayerServer(
      listener,
      Output.acquire(options),
      { limits, guard, record: options.record },
      options,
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
