import { positionAt, WavepipeError } from '@wavepipe/core';
import { Command, ControlBlock, Entry, reaches, Word } from '../shared/control-block.js';
import type { Attachment } from '../shared/messages.js';
import { borrowShared, addMemoryPressure } from '../shared/memory.js';
import { type Resolvers, CommandQueue } from './command-queue.js';
import type { EngineProxy } from '../workers/engine-proxy.js';
import type { BusProxy } from '../proxies/bus-proxy.js';
import { readReport, type Report } from './report.js';

/** A part of a shared buffer to be played or filled. */
export interface QueuedHeader {
  readonly bufferId: number;
  readonly offset: number;
  readonly length: number;
  readonly flags?: number;
  readonly loops?: number;
}

export interface HandleEvents<Header> {
  /** The completion callback: once for each write, in order, and never inside another call. */
  onDone(header: Header, count: number): void;
  /** Called for each new report, after its `onDone` calls. */
  onReport?(report: Report): void;
  /** Called when the handle has failed for good. Its headers are handed back afterwards. */
  onFailure(error: WavepipeError): void;
}

interface Waiter {
  isMet(report: Report): boolean;
  resolve(report: Report): void;
  reject(error: WavepipeError): void;
}

/**
 * The main thread's side of a voice or tap: a queue of headers in shared memory, and its controls.
 * All audio enters and leaves the engine through a handle.
 */
export abstract class Handle<Header> {
  /** The latest report. */
  report: Report;
  failure: WavepipeError | undefined;

  readonly #id: number;
  readonly #rate: number;
  protected readonly engine: EngineProxy;
  readonly #events: HandleEvents<Header>;
  readonly #memory: SharedArrayBuffer;
  protected block: ControlBlock;
  protected readonly commands: CommandQueue;

  readonly #queued = new Map<number, Header>();
  #waiters: Waiter[] = [];
  #done = 0;
  #seenNotifications = 0;
  #lastBufferId = 0;
  #isHolding = false;
  #closing: Promise<boolean> | undefined;

  constructor(bus: BusProxy, attachment: Attachment, events: HandleEvents<Header>) {
    const { settings } = attachment;
    const engine = (this.engine = bus.engine());
    this.#id = engine.newId();
    this.#rate = settings.format.rate;
    this.#events = events;
    this.#memory = borrowShared(ControlBlock.byteLength(settings.capacity));
    this.block = new ControlBlock(this.#memory, settings.capacity);
    this.block.clear();
    this.commands = new CommandQueue(this.block);
    this.report = readReport(this.block)!;
    engine.handles.set(this.#id, {
      collect: () => this.#collect(),
      fail: (error) => this.#fail(error),
    });
    engine.post({ ...attachment, bus: bus.id, handle: this.#id, block: this.#memory });
  }

  /** How many headers have been written and not handed back. */
  get queuedCount(): number {
    return this.#queued.size;
  }

  get nowMs(): number {
    return this.engine.port.now();
  }

  /** Lets the audio thread read a buffer, and returns its id. */
  share(buffer: SharedArrayBuffer, pooled: boolean): number {
    if (!pooled) addMemoryPressure(buffer.byteLength);
    const bufferId = ++this.#lastBufferId;
    this.engine.post({ type: 'share', handle: this.#id, bufferId, buffer, pooled });
    return bufferId;
  }

  /**
   * Returns memory from `borrowShared` to the pool. Call it only after `close` has resolved with
   * true.
   */
  recycle(buffer: SharedArrayBuffer): void {
    this.engine.recycle(buffer);
  }

  unshare(bufferId: number): void {
    this.engine.post({ type: 'unshare', handle: this.#id, bufferId });
  }

  write(header: Header, { bufferId, offset, length, flags = 0, loops = 0 }: QueuedHeader): void {
    const block = this.block;
    const count = this.commands.written;
    block.storeEntry(count, Entry.BufferId, bufferId);
    block.storeEntry(count, Entry.Offset, offset);
    block.storeEntry(count, Entry.Length, length);
    block.storeEntry(count, Entry.Flags, flags);
    block.storeEntry(count, Entry.Loops, loops);
    block.storeEntry(count, Entry.Recorded, 0);
    this.#queued.set(count, header);
    if (!this.#closing) this.commands.addHeader();
    this.signalAudio();
    this.#updateHold();
  }

  /** Resolves with the first report that meets a condition. */
  until(isMet: (report: Report) => boolean): Promise<Report> {
    return new Promise((resolve, reject) => {
      if (this.failure) return reject(this.failure);
      if (this.#closing || isMet(this.report)) return resolve(this.report);
      this.#waiters.push({ isMet, resolve, reject });
      this.#updateHold();
    });
  }

  /**
   * Removes the handle from the engine at once, so flush or drain it first. Resolves with true if
   * the audio thread has let go of its shared memory.
   */
  close(): Promise<boolean> {
    return (this.#closing ??= this.#close());
  }

  async #close(): Promise<boolean> {
    this.engine.handles.delete(this.#id);
    this.report = { ...this.read(), framesPerMs: 0, inFlight: false };
    // Swap in a private block, so that a late control cannot write to memory that another handle
    // reuses.
    this.block = new ControlBlock(new SharedArrayBuffer(ControlBlock.byteLength(1)), 1);
    const isFree = await this.engine.tryRequest({
      type: 'detach',
      handle: this.#id,
    });
    if (isFree) this.engine.recycle(this.#memory);
    this.#handBack(this.commands.written);
    this.commands.settle(this.report.frames);
    for (const waiter of this.#waiters.splice(0)) waiter.resolve(this.report);
    this.#updateHold();
    return isFree;
  }

  protected read(): Report {
    return (!this.#closing && !this.failure && readReport(this.block)) || this.report;
  }

  protected send(command: Command, value = 0, resolvers?: Resolvers): void {
    if (this.#closing || this.failure) return;
    this.commands.add(command, value, resolvers);
    this.engine.port.signals.wake();
    this.#updateHold();
  }

  protected request(command: Command, value = 0): Promise<number> {
    return new Promise((resolve, reject) => {
      if (this.failure) reject(this.failure);
      else if (this.#closing) resolve(this.report.frames);
      else this.send(command, value, { resolve, reject });
    });
  }

  /**
   * Tells the audio thread of new audio. Note the work before reading WantsWakeUp, or a wake-up can
   * be lost.
   */
  protected signalAudio(): void {
    const { signals } = this.engine.port;
    signals.noteWork();
    if (this.block.load(Word.WantsWakeUp)) signals.wake();
  }

  #collect(): void {
    const notifications = this.block.load(Word.Notifications);
    if (notifications === this.#seenNotifications && !this.engine.isHung) return;
    const report = readReport(this.block) ?? this.report;
    if (report !== this.report) this.#seenNotifications = notifications;
    this.report = report;
    this.#handBack(report.done);
    if (this.#closing) return;
    if (this.commands.collect(report)) this.engine.port.signals.wake();
    if (this.engine.isHung) this.commands.settle(report.frames);
    this.#events.onReport?.(report);

    if (this.#waiters.length > 0) {
      this.#waiters = this.#waiters.filter((waiter) => {
        const isMet = waiter.isMet(report);
        if (isMet) waiter.resolve(report);
        return !isMet;
      });
    }
    this.#updateHold();
  }

  #handBack(done: number): void {
    while (!reaches(this.#done, done)) {
      const header = this.#queued.get(this.#done)!;
      this.#queued.delete(this.#done);
      const count = this.#done;
      this.#done = (count + 1) | 0;
      this.#events.onDone(header, count);
    }
  }

  #fail({ code, message, cause }: WavepipeError): void {
    if (this.failure) return;
    this.report = { ...this.read(), framesPerMs: 0, inFlight: false };
    const position = positionAt(this.report.frames, this.#rate);
    const error = (this.failure = new WavepipeError(code, message, { cause, position }));
    this.commands.settle(error);
    for (const waiter of this.#waiters.splice(0)) waiter.reject(error);
    this.#events.onFailure(error);
    this.#handBack(this.commands.written);
    this.#updateHold();
  }

  /** Keeps the process alive while there is sound to be heard or a promise to be settled. */
  #updateHold(): void {
    const isAsking = this.commands.size > 0 && !this.#closing && !this.failure;
    const isBusy =
      this.#queued.size > 0 || this.#waiters.length > 0 || isAsking || this.report.inFlight;
    if (isBusy === this.#isHolding) return;
    this.#isHolding = isBusy;
    this.engine.hold(isBusy ? 1 : -1);
  }
}
