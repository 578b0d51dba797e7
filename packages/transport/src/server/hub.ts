import { EventEmitter } from 'node:events';
import type { WavepipeError } from '@wavepipe/core';
import type { LocalSocket } from '../local/local-socket.js';
import { isPrivate } from '../local/socket-file.js';
import { limitError, type Limits } from '../wire/limits.js';
import { type Link, socketLink } from '../wire/link.js';
import { encodeMessage, type PlayerStatus, toWireError, Type } from '../wire/protocol.js';
import type { Guard } from '../wire/token.js';
import type { Host } from './host.js';
import { Permit } from './permit.js';
import { type Client, type ClientContext, Session } from './session.js';
import { StreamRegistry } from './stream-registry.js';
import { WavSession } from './wav-session.js';

const WAV_STARTS = ['RIFF', 'RIFX', 'RF64', 'BW64', 'riff'];

export interface HubOptions {
  readonly limits: Limits;
  readonly socket?: string;
  /** Set for a named pipe or an abstract socket, which any user can open. */
  readonly guard?: Guard;
  /** Whether clients may record. Default: true. */
  readonly record?: boolean;
}

export interface HubEvents {
  /** A client was dropped. */
  drop: [reason: WavepipeError];
  /** `isIdle` may have changed. */
  activity: [];
}

/** The server end of the protocol. It accepts clients, and passes their streams to a host. */
export class Hub extends EventEmitter<HubEvents> {
  readonly #host: Host;
  readonly #options: HubOptions;
  readonly #streams: StreamRegistry;
  readonly #clients = new Set<{ client: Client }>();
  #lastClient = 0;

  constructor(host: Host, options: HubOptions) {
    super();
    this.#host = host;
    this.#options = options;
    this.#streams = new StreamRegistry(host, options.limits, () => this.emit('activity'));
  }

  get connectionCount(): number {
    return this.#clients.size;
  }

  /** The streams and recordings of all clients. */
  get streamCount(): number {
    return this.#streams.size;
  }

  get isIdle(): boolean {
    return this.#clients.size === 0 && this.#streams.size === 0;
  }

  /**
   * Accepts a connection. Its first bytes show whether it speaks the protocol or sends plain WAV.
   */
  accept(socket: LocalSocket): void {
    const { limits, guard } = this.#options;
    const link = socketLink(socket);
    const refuse = (reason: WavepipeError) => {
      link.write(encodeMessage(Type.Error, 0, toWireError(reason)));
      link.end();
    };
    if (this.#clients.size >= limits.maxConnections) {
      const reason = limitError(
        limits,
        'maxConnections',
        `That would make ${this.#clients.size + 1} connections`,
      );
      refuse(reason);
      return void this.emit('drop', reason);
    }

    const sniffing = new AbortController();
    const { entry, context } = this.#admit(guard !== undefined, {
      drop(reason) {
        sniffing.abort();
        refuse(reason);
        context.onGone(reason);
      },
    });
    socket.on('error', () => {});
    socket.readExactly(4, { timeoutMs: Infinity, signal: sniffing.signal }).then(
      (start) => {
        if (sniffing.signal.aborted) return;
        socket.unshift(start);
        const isWav = !guard && WAV_STARTS.includes(start.toString('latin1'));
        entry.client = isWav ? new WavSession(socket, context) : new Session(link, context);
      },
      () => {
        if (sniffing.signal.aborted) return;
        socket.abort();
        context.onGone();
      },
    );
  }

  /** Takes a client in this process. */
  attach(link: Link): void {
    const { entry, context } = this.#admit(true, { drop: () => link.end() });
    entry.client = new Session(link, context);
  }

  noteDeviceChange(): void {
    for (const { client } of this.#clients) client.noteDeviceChange?.();
  }

  /** Stops every stream, and tells each client the position at which it ended. */
  stopStreams(reason: WavepipeError): Promise<void> {
    return this.#streams.shutDown(reason);
  }

  dropClients(reason: WavepipeError): void {
    this.removeAllListeners('drop');
    for (const { client } of this.#clients) client.drop(reason);
  }

  #status(): PlayerStatus {
    const { version, device } = this.#host;
    const { socket } = this.#options;
    return {
      version,
      pid: process.pid,
      socket,
      connections: this.#clients.size,
      device,
      streams: this.#streams.status(),
      recordings: this.#streams.recordingStatus(),
    };
  }

  #admit(isOwner: boolean, client: Client): { entry: { client: Client }; context: ClientContext } {
    const { limits, guard, socket, record = true } = this.#options;
    const entry = { client };
    const tooLate = () =>
      entry.client.drop(
        limitError(limits, 'helloMs', 'The client took too long to send its greeting'),
      );
    const helloTimer = setTimeout(tooLate, limits.helloMs).unref();
    this.#clients.add(entry);
    this.emit('activity');

    const context: ClientContext = {
      id: ++this.#lastClient,
      host: this.#host,
      streams: this.#streams,
      limits,
      guard,
      permit: new Permit(record, isOwner, () => socket !== undefined && isPrivate(socket)),
      status: () => this.#status(),
      onGreeted: () => clearTimeout(helloTimer),
      onGone: (reason) => {
        clearTimeout(helloTimer);
        this.#clients.delete(entry);
        if (reason) this.emit('drop', reason);
        this.emit('activity');
      },
    };
    return { entry, context };
  }
}
