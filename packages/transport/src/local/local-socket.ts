import { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { checkRange, WavepipeError } from '@wavepipe/core';
import { checkOwner, resolveAddress } from './address.js';
import { socketError } from './errors.js';
import { Conditions, type WaitOptions } from './wait.js';

const NEWLINE = 10;

/** The state of a socket. A socket is used for one connection only. */
export type LocalSocketState = 'unconnected' | 'connecting' | 'connected' | 'closing';

/** What a {@link LocalSocket} takes. */
export interface LocalSocketOptions {
  /** How many bytes are buffered before the other end has to wait. Default: 1 MiB. */
  readonly readBufferSize?: number;
  /** Connect only to a socket file that this user owns and no other can replace. Default: true. */
  readonly ownerOnly?: boolean;
}

type Callback = (error?: Error | null) => void;

/**
 * A Unix socket or a named pipe, with what Qt's QLocalSocket offers. Besides a Duplex's events it has
 * `stateChange` (the state), `connect`, `disconnect` and `bytesWritten` (the count).
 */
export class LocalSocket extends Duplex {
  readonly #ownerOnly: boolean;
  readonly #conditions = new Conditions();
  #socket: Socket | undefined;
  #state: LocalSocketState = 'unconnected';
  #serverName = '';
  #fullServerName = '';
  #error: WavepipeError | undefined;
  #hasConnected = false;

  #bytesRead = 0;
  #lastNewline = -1;
  #bytesWritten = 0;
  #bytesAnnounced = 0;

  /** Resolves with a connected socket. */
  static async connect(
    name: string,
    options: LocalSocketOptions & WaitOptions = {},
  ): Promise<LocalSocket> {
    const socket = new LocalSocket(options);
    socket.connectToServer(name);
    try {
      await socket.waitForConnected(options);
      return socket;
    } catch (error) {
      socket.abort();
      throw error;
    }
  }

  /** Takes over a connected `net.Socket` or a file descriptor. */
  static adopt(socket: Socket | number, options: LocalSocketOptions = {}): LocalSocket {
    const local = new LocalSocket(options);
    try {
      local.#attach(
        typeof socket === 'number'
          ? new Socket({ fd: socket, readable: true, writable: true })
          : socket,
      );
    } catch (error) {
      throw socketError(error, '');
    }
    local.#state = 'connected';
    local.#hasConnected = true;
    return local;
  }

  /** @internal */
  static accepted(
    socket: Socket,
    options: LocalSocketOptions,
    name: string,
    fullName: string,
  ): LocalSocket {
    const local = LocalSocket.adopt(socket, options);
    local.#serverName = name;
    local.#fullServerName = fullName;
    return local;
  }

  constructor({ readBufferSize = 2 ** 20, ownerOnly = true }: LocalSocketOptions = {}) {
    super({
      allowHalfOpen: false,
      readableHighWaterMark: checkRange('readBufferSize', readBufferSize, 1, 2 ** 30),
    });
    this.#ownerOnly = ownerOnly;
  }

  get state(): LocalSocketState {
    return this.#state;
  }

  /** The name as it was given. */
  get serverName(): string {
    return this.#serverName;
  }

  /** The path or pipe that the name stands for. */
  get fullServerName(): string {
    return this.#fullServerName;
  }

  /** Why the connection ended. An orderly close by the peer is `PEER_CLOSED`, with no `error` event. */
  get error(): WavepipeError | undefined {
    return this.#error;
  }

  /** Bytes that `write` has accepted and the system has not yet taken. */
  get bytesToWrite(): number {
    return this.destroyed ? 0 : this.writableLength;
  }

  /** Bytes that can be read now. They stay readable after the peer has closed. */
  get bytesAvailable(): number {
    return this.readableLength;
  }

  get canReadLine(): boolean {
    return this.#lastNewline >= this.#bytesRead - this.bytesAvailable;
  }

  /** Starts to connect to a plain name, a path, a pipe or an `@abstract` name. */
  connectToServer(name: string): void {
    if (this.#socket || this.destroyed) {
      throw new WavepipeError(
        'WRONG_STATE',
        'A socket serves only one connection. Create a new socket.',
      );
    }
    const address = resolveAddress(name);
    const socket = new Socket();
    this.#serverName = name;
    this.#fullServerName = address.fullName;
    this.#attach(socket);
    this.#setState('connecting');
    try {
      if (this.#ownerOnly) checkOwner(address);
      socket.connect(address.path, () => {
        this.#hasConnected = true;
        if (this.#state === 'connecting') this.#setState('connected');
        this.emit('connect');
        this.#conditions.recheck();
      });
    } catch (error) {
      socket.destroy(socketError(error, address.fullName));
    }
  }

  /** Sends what is pending, and then closes. */
  disconnectFromServer(): void {
    if (this.#state === 'unconnected' || this.destroyed) return;
    this.#setState('closing');
    if (this.writableFinished) this.#socket?.destroy();
    else this.end().once('finish', () => this.#socket?.destroy());
  }

  /** Closes now, and drops what is pending. */
  abort(): void {
    this.destroy();
  }

  /** Lets the process end while this socket is open. */
  unref(): this {
    this.#socket?.unref();
    return this;
  }

  ref(): this {
    this.#socket?.ref();
    return this;
  }

  /** Uncorks, and resolves when the system has taken all that was written. */
  async flush(options?: WaitOptions): Promise<void> {
    while (this.writableCorked) this.uncork();
    const total = this.#bytesWritten + this.bytesToWrite;
    await this.#wait('the pending bytes to be written', () => this.#bytesWritten >= total, options);
  }

  async waitForConnected(options?: WaitOptions): Promise<void> {
    await this.#wait(
      'the connection',
      () => this.#hasConnected && this.#state !== 'unconnected',
      options,
    );
  }

  async waitForDisconnected(options?: WaitOptions): Promise<void> {
    await this.#wait(
      'the connection to end',
      () => this.#hasConnected && this.#state === 'unconnected',
      options,
    );
  }

  /** Resolves when there is something to read. */
  async waitForReadyRead(options?: WaitOptions): Promise<void> {
    await this.#wait('data', () => this.bytesAvailable > 0, options);
  }

  /** Resolves when some pending bytes have been written; at once, if none are pending. */
  async waitForBytesWritten(options?: WaitOptions): Promise<void> {
    const wanted = this.#bytesWritten + Math.min(this.bytesToWrite, 1);
    await this.#wait('bytes to be written', () => this.#bytesWritten >= wanted, options);
  }

  /** Resolves with exactly `count` bytes. A failure or a timeout consumes nothing. */
  async readExactly(count: number, options?: WaitOptions): Promise<Buffer> {
    if (checkRange('count', count, 0, Infinity) > this.readableHighWaterMark)
      throw this.#tooLarge(`${count} bytes are`);
    const take = () =>
      this.bytesAvailable >= count &&
      (count === 0 ? Buffer.alloc(0) : (this.read(count) as Buffer));
    return this.#wait(`${count} bytes`, take, options);
  }

  /** Resolves with the next line and its newline; or, once the peer has closed, with what is left. */
  readLine(options?: WaitOptions): Promise<Buffer> {
    const take = () => {
      const isLast = this.#state === 'unconnected' && this.bytesAvailable > 0;
      if (!this.canReadLine && !isLast) {
        if (this.bytesAvailable >= this.readableHighWaterMark) throw this.#tooLarge('The line is');
        return false;
      }
      const held = this.read(this.bytesAvailable) as Buffer;
      const length = held.indexOf(NEWLINE) + 1 || held.length;
      if (length < held.length) this.unshift(held.subarray(length));
      return held.subarray(0, length);
    };
    return this.#wait('a line', take, options);
  }

  /** Discards the next `count` bytes, however many that is. */
  async skip(count: number, options?: WaitOptions): Promise<void> {
    let left = checkRange('count', count, 0, Infinity);
    const drop = () => {
      if (left > 0 && this.bytesAvailable > 0)
        left -= (this.read(Math.min(left, this.bytesAvailable)) as Buffer).length;
      return left === 0;
    };
    await this.#wait(`${count} bytes`, drop, options);
  }

  /** @internal */
  override _read(): void {
    this.#socket?.resume();
  }

  /** @internal */
  override _writev(chunks: { chunk: Buffer }[], callback: Callback): void {
    const socket = this.#socket;
    if (!socket?.writable) return callback(this.#whyClosed());
    let isDone = false;
    const finish = (error?: Error | null) => {
      if (isDone) return;
      isDone = true;
      if (error) return callback(this.#error ?? socketError(error, this.#fullServerName));
      if (this.#bytesAnnounced === this.#bytesWritten)
        process.nextTick(() => this.#announceWritten());
      for (const { chunk } of chunks) this.#bytesWritten += chunk.length;
      callback();
    };

    socket.cork();
    chunks.forEach(({ chunk }, i) =>
      socket.write(chunk, i === chunks.length - 1 ? finish : undefined),
    );
    socket.uncork();
    // Node calls back a tick later even when the system took every byte. Waiting for that would
    // delay the next write for as long as the event loop is busy.
    if (socket.writableLength === 0 && !socket.errored) finish();
  }

  /** @internal */
  override _final(callback: Callback): void {
    if (this.#state === 'unconnected') return callback();
    this.#setState('closing');
    this.#socket?.end(() => callback());
  }

  /** @internal */
  override _destroy(error: Error | null, callback: Callback): void {
    if (error instanceof WavepipeError) this.#error ??= error;
    // A waiting promise reports the error, which must not also count as unhandled.
    if (error && this.#conditions.isAwaited) this.once('error', () => {});
    this.#socket?.destroy();
    this.#disconnected();
    callback(error);
  }

  #attach(socket: Socket): void {
    this.#socket = socket;
    socket.on('data', (chunk: Buffer) => this.#receive(socket, chunk));
    socket.on('end', () => {
      if (this.#state === 'connected') this.#error ??= this.#peerClosed();
      this.push(null);
    });
    socket.on('error', (cause) => {
      const error = socketError(cause, this.#fullServerName);
      // A reset only means that the peer left data unread. What the peer sent can still be read.
      if (error.code === 'PEER_CLOSED' && this.#hasConnected) this.#error ??= error;
      else this.destroy(error);
    });
    socket.on('close', () => {
      if (this.destroyed) return;
      this.push(null);
      this.#disconnected();
      if (this.bytesAvailable === 0) this.resume();
    });
  }

  #receive(socket: Socket, chunk: Buffer): void {
    const room = Math.max(this.readableHighWaterMark - this.bytesAvailable, 0);
    const taken = chunk.length <= room ? chunk : chunk.subarray(0, room);
    if (taken !== chunk) socket.pause().unshift(chunk.subarray(room));
    const newline = taken.lastIndexOf(NEWLINE);
    if (newline >= 0) this.#lastNewline = this.#bytesRead + newline;
    this.#bytesRead += taken.length;
    this.push(taken);
    this.#conditions.recheck();
  }

  #announceWritten(): void {
    const count = this.#bytesWritten - this.#bytesAnnounced;
    this.#bytesAnnounced = this.#bytesWritten;
    if (count > 0) this.emit('bytesWritten', count);
    this.#conditions.recheck();
  }

  #disconnected(): void {
    if (this.#state !== 'unconnected') {
      this.#setState('unconnected');
      if (this.#hasConnected) this.emit('disconnect');
    }
    this.#conditions.recheck();
  }

  #setState(state: LocalSocketState): void {
    if (state === this.#state) return;
    this.#state = state;
    this.emit('stateChange', state);
  }

  /** Waits for `attempt` to give something other than false, while there is a connection. */
  #wait<T>(what: string, attempt: () => T | false, options?: WaitOptions): Promise<T> {
    const whileConnected = () => {
      const value = attempt();
      if (value !== false) return value;
      if (this.#state === 'unconnected') throw this.#whyClosed();
      return undefined;
    };
    return this.#conditions.until(what, whileConnected, options);
  }

  #whyClosed(): WavepipeError {
    return this.#error ?? new WavepipeError('WRONG_STATE', 'The socket is not connected.');
  }

  #peerClosed(): WavepipeError {
    return new WavepipeError('PEER_CLOSED', 'The other end closed the connection.');
  }

  #tooLarge(subject: string): WavepipeError {
    return new WavepipeError(
      'MESSAGE_TOO_LARGE',
      `${subject} more than the read buffer's ${this.readableHighWaterMark} bytes. Raise readBufferSize.`,
    );
  }
}
