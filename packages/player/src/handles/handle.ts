import { positionAt, WavepipeError } from '@wavepipe/core';
import { Command, ControlBlock, Entry, reaches, Word } from '../shared/control-block.js';
import type { Attachment } from '../shared/mail.js';
import { borrowShared, weigh } from '../shared/memory.js';
import { type Asker, CommandQueue } from './command-queue.js';
import type { EngineLink } from './engine-link.js';
import type { BusLink } from './bus-link.js';
import { readReport, type Report } from './report.js';

/** A stretch of shared memory to be played or filled. */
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
  /** Comes after the `onDone` calls of each report. */
  onReport?(report: Report): void;
  /** The handle is of no more use. Its headers are handed back after this. */
  onFailure(error: WavepipeError): void;
}

interface Waiter {
  isMet(report: Report): boolean;
  resolve(report: Report): void;
  reject(error: WavepipeError): void;
}

/** The only way into the engine: a queue of headers in shared memory, and its controls. */
export abstract class Handle<Header> {
  /** The latest report. */
  report: Report;
  failure: WavepipeError | undefined;

  readonly #id: number;
  readonly #rate: number;
  protected readonly link: EngineLink;
  readonly #events: HandleEvents<Header>;
  readonly #memory: SharedArrayBuffer;
  protected block: ControlBlock;
  protected readonly commands: CommandQueue;

  readonly #queued = new Map<number, Header>();
  #waiters: Waiter[] = [];
  #done = 0;
  #news = 0;
  #lastBufferId = 0;
  #isHolding = false;
  #closing: Promise<boolean> | undefined;

  constructor(bus: BusLink, attachment: Attachment, events: HandleEvents<Header>) {
    const { settings } = attachment;
    const link = (this.link = bus.engine());
    this.#id = link.newId();
    this.#rate = settings.format.rate;
    this.#events = events;
    this.#memory = borrowShared(ControlBlock.byteLength(settings.capacity));
    this.block = new ControlBlock(this.#memory, settings.capacity);
    this.block.clear();
    this.commands = new CommandQueue(this.block);
    this.report = readReport(this.block)!;
    link.handles.set(this.#id, {
      collect: () => this.#collect(),
      fail: (error) => this.#fail(error),
    });
    link.post({ ...attachment, bus: bus.id, handle: this.#id, block: this.#memory });
  }

  /** How many headers have been written and not handed back. */
  get queuedCount(): number {
    return this.#queued.size;
  }

  get nowMs(): number {
    return this.link.port.now();
  }

  /** Lets the audio thread read a buffer, and returns its id. */
  share(buffer: SharedArrayBuffer, pooled: boolean): number {
    if (!pooled) weigh(buffer.byteLength);
    const bufferId = ++this.#lastBufferId;
    this.link.post({ type: 'share', handle: this.#id, bufferId, buffer, pooled });
    return bufferId;
  }

  /** Gives back memory from `borrowShared`, once `close` has said that it is free. */
  recycle(buffer: SharedArrayBuffer): void {
    this.link.recycle(buffer);
  }

  unshare(bufferId: number): void {
    this.link.post({ type: 'unshare', handle: this.#id, bufferId });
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
    this.noteAudio();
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

  /** Leaves the engine, so cut or drain first. Says whether its shared memory is free again. */
  close(): Promise<boolean> {
    return (this.#closing ??= this.#close());
  }

  async #close(): Promise<boolean> {
    this.link.handles.delete(this.#id);
    this.report = { ...this.read(), framesPerMs: 0, inFlight: false };
    // From here on, a stray control goes to memory that no other handle will be given.
    this.block = new ControlBlock(new SharedArrayBuffer(ControlBlock.byteLength(1)), 1);
    const isFree = await this.link.settle({
      type: 'detach',
      handle: this.#id,
    });
    if (isFree) this.link.recycle(this.#memory);
    this.#handBack(this.commands.written);
    this.commands.settle(this.report.frames);
    for (const waiter of this.#waiters.splice(0)) waiter.resolve(this.report);
    this.#updateHold();
    return isFree;
  }

  protected read(): Report {
    return (!this.#closing && !this.failure && readReport(this.block)) || this.report;
  }

  protected tell(command: Command, value = 0, asker?: Asker): void {
    if (this.#closing || this.failure) return;
    this.commands.add(command, value, asker);
    this.link.port.signals.wake();
    this.#updateHold();
  }

  protected ask(command: Command, value = 0): Promise<number> {
    return new Promise((resolve, reject) => {
      if (this.failure) reject(this.failure);
      else if (this.#closing) resolve(this.report.frames);
      else this.tell(command, value, { resolve, reject });
    });
  }

  /** The work is noted before the hunger is read, so a voice that turns hungry between sees it. */
  protected noteAudio(): void {
    const { signals } = this.link.port;
    signals.noteWork();
    if (this.block.load(Word.Hungry)) signals.wake();
  }

  #collect(): void {
    const news = this.block.load(Word.News);
    if (news === this.#news && !this.link.isHung) return;
    const report = readReport(this.block) ?? this.report;
    if (report !== this.report) this.#news = news;
    this.report = report;
    this.#handBack(report.done);
    if (this.#closing) return;
    if (this.commands.collect(report)) this.link.port.signals.wake();
    if (this.link.isHung) this.commands.settle(report.frames);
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

  /** The process lives while there is sound to be heard or a promise to be kept. */
  #updateHold(): void {
    const isAsking = this.commands.size > 0 && !this.#closing && !this.failure;
    const isBusy =
      this.#queued.size > 0 || this.#waiters.length > 0 || isAsking || this.report.inFlight;
    if (isBusy === this.#isHolding) return;
    this.#isHolding = isBusy;
    this.link.hold(isBusy ? 1 : -1);
  }
}
