import { EventEmitter, once } from 'node:events';
import { createServer, type ListenOptions, type Server } from 'node:net';
import { WavepipeError } from '@wavepipe/core';
import { resolveAddress } from './address.js';
import { socketError } from './errors.js';
import { LocalSocket, type LocalSocketOptions } from './local-socket.js';
import { claimSocketFile } from './socket-file.js';
import { Conditions, type WaitOptions } from './wait.js';

/** What a {@link LocalServer} takes. */
export interface LocalServerOptions extends Pick<LocalSocketOptions, 'readBufferSize'> {
  /** How many connections wait for `waitForNewConnection`; more are closed. Default: 30. */
  readonly maxPendingConnections?: number;
}

/** The events of a {@link LocalServer}. */
export interface LocalServerEvents {
  /** With a listener for this, connections do not wait for `waitForNewConnection`. */
  connection: [socket: LocalSocket];
}

/**
 * Listens on a Unix socket or a named pipe, as Qt's QLocalServer does. Only its owner can open the
 * socket file. A socket that a dead server left is replaced, but a live socket or another file
 * never is.
 */
export class LocalServer extends EventEmitter<LocalServerEvents> {
  readonly #options: LocalServerOptions;
  readonly #conditions = new Conditions();
  readonly #pending: LocalSocket[] = [];
  #server: Server | undefined;
  #removeFile: (() => void) | undefined;
  #serverName = '';
  #fullServerName = '';

  constructor(options: LocalServerOptions = {}) {
    super();
    this.#options = options;
  }

  /** The name as it was given. */
  get serverName(): string {
    return this.#serverName;
  }

  /** The path of the socket or pipe that the name resolves to. */
  get fullServerName(): string {
    return this.#fullServerName;
  }

  get isListening(): boolean {
    return this.#server?.listening ?? false;
  }

  /** Listens on a name, or takes over a file descriptor that is already bound. */
  async listen(name: string | number): Promise<void> {
    if (this.#server) throw new WavepipeError('WRONG_STATE', 'This server is listening already.');
    const address = typeof name === 'number' ? undefined : resolveAddress(name);
    this.#serverName = address ? String(name) : '';
    this.#fullServerName = address?.fullName ?? '';

    const server = (this.#server = createServer((socket) => {
      this.#accept(
        LocalSocket.accepted(socket, this.#options, this.#serverName, this.#fullServerName),
      );
    }));
    const listen = async (where: ListenOptions | { fd: string | number }) => {
      await once(server.listen({ ...where, exclusive: true }), 'listening');
    };
    try {
      if (address?.kind === 'file')
        this.#removeFile = await claimSocketFile(address.path, (path) => listen({ path }));
      else await listen(address ? { path: address.path } : { fd: name });
    } catch (error) {
      this.close();
      throw socketError(error, this.#fullServerName);
    }
    // If the process runs out of descriptors, one accept fails. The server must keep running.
    server.on('error', () => {});
  }

  /** Resolves with the next connection. */
  waitForNewConnection(options?: WaitOptions): Promise<LocalSocket> {
    const next = () => {
      if (!this.#server) throw new WavepipeError('WRONG_STATE', 'The server is not listening.');
      return this.#pending.shift();
    };
    return this.#conditions.until('a connection', next, options);
  }

  /** Stops listening. Connections that have been handed out stay open. */
  close(): void {
    // The file is removed first: while the socket is open, no other server can have taken its name.
    this.#removeFile?.();
    this.#server?.close();
    this.#server = this.#removeFile = undefined;
    for (const socket of this.#pending.splice(0)) socket.abort();
    this.#conditions.recheck();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  #accept(socket: LocalSocket): void {
    if (this.emit('connection', socket) && !this.#conditions.isAwaited) return;
    if (this.#pending.length >= (this.#options.maxPendingConnections ?? 30)) return socket.abort();
    this.#pending.push(socket);
    this.#conditions.recheck();
  }
}
