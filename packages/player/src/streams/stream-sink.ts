import {
  type CloseReason,
  DEFAULT_FADE_MS,
  framesIn,
  type PlaybackOptions,
  type Position,
  type WavepipeError,
} from '@wavepipe/core';
import { bytesPerFrame, type Format, Framer, MAX_TRIM_RATE } from '@wavepipe/pcm';
import { OutputHandle } from '../handles/output-handle.js';
import type { Output } from '../proxies/output.js';
import { EMPTY_REPORT, type Report } from '../handles/report.js';
import type { VoiceSettings } from '../shared/messages.js';
import { FormatHistory } from './format-history.js';
import { HeaderPool, POOL_SIZE, type PoolHeader } from './header-pool.js';
import { LiveSteering } from './live-steering.js';
import { Marks } from './marks.js';
import { type QueuedStream, StreamQueue } from './stream-queue.js';

/** A live source needs some buffered audio, so that its delay can be steered both ways. */
const MIN_LIVE_PREBUFFER_MS = 40;

/** A stream with this much queued can wait for its credit until the next report, which saves wake-ups. */
const WELL_BUFFERED_MS = 1000;

/** A stream's validated options, with the size of its buffer. */
export interface SinkSettings extends PlaybackOptions {
  /** A sound has no format at first, and gives one with `setFormat`. */
  readonly format?: Format;
  readonly bufferMs: number;
  readonly bufferBytes: number;
  /** The stream's client, and the limit on all clients' load, counted in streams of 24 kHz mono. */
  readonly share?: { readonly client: number; readonly maxMixLoad: number };
}

export interface SinkEvents {
  /** The report, the credit or `isDue` has changed. */
  onChange(): void;
  /** The stream is over and its memory is free. `frames` were heard in all. */
  onClose(reason: CloseReason, frames: number): void;
}

function voiceSettings(settings: SinkSettings, format: Format): VoiceSettings {
  const {
    bufferMs,
    fadeMs = DEFAULT_FADE_MS,
    prebufferMs = 0,
    live,
    queue,
    duck,
    startAt,
    share,
  } = settings;
  return {
    format,
    capacity: 2 ** Math.ceil(Math.log2(POOL_SIZE)),
    maxPlaybackRate: MAX_TRIM_RATE,
    fadeMs,
    volumeRampMs: fadeMs,
    wellBufferedMs: WELL_BUFFERED_MS,
    share: share && {
      client: share.client,
      maxLoad: Math.min(Math.round(share.maxMixLoad * 100), 2 ** 29),
    },
    prebufferMs: Math.min(Math.max(prebufferMs, live ? MIN_LIVE_PREBUFFER_MS : 0), bufferMs),
    queue,
    duck,
    startAt,
  };
}

/**
 * One stream in the player. Bytes go into a handle's headers, and recycled headers give credit. Until
 * the stream needs a voice in the engine it has no handle, and only remembers its controls.
 */
export class StreamSink implements QueuedStream {
  /** Whether the stream is near enough to the front of its queue to send audio. */
  isDue: boolean;
  volume: number;

  readonly #output: Output;
  readonly #settings: SinkSettings;
  readonly #events: SinkEvents;
  readonly #queue: StreamQueue | undefined;
  readonly #steering: LiveSteering | undefined;
  readonly #formats = new FormatHistory();
  readonly #marks = new Marks();
  #handle: OutputHandle<PoolHeader> | undefined;
  #pool: HeaderPool | undefined;
  #framer = new Framer(1);
  #frameBytes = 1;

  #state: 'open' | 'ending' | 'stopping' | 'closed' = 'open';
  #stopped: Promise<number> | undefined;
  /** Gives the frames heard in all, once `onClose` has been called. */
  #closed: Promise<number> | undefined;
  #isFirstInQueue: boolean;
  #isPaused = false;
  #isWatched = false;
  #speed: number;
  #bufferBytes = 0;
  #writtenFrames = 0;
  #freedBytes = 0;
  /** The index of the latest change of format. Audio before it does not wait for the prebuffer. */
  #formatIndex = 0;

  constructor(output: Output, settings: SinkSettings, events: SinkEvents) {
    const { format, queue } = settings;
    this.#output = output;
    this.#settings = settings;
    this.#events = events;
    this.#steering = settings.live ? new LiveSteering() : undefined;
    this.volume = settings.volume ?? 1;
    this.#speed = settings.speed ?? 1;
    this.isDue = this.#isFirstInQueue = queue === undefined;
    this.#queue = queue === undefined ? undefined : StreamQueue.of(output, queue);
    this.#queue?.join(this);
    try {
      if (format) this.setFormat(format, settings.bufferBytes);
    } catch (error) {
      this.#queue?.leave(this);
      throw error;
    }
  }

  get report(): Report {
    if (this.#handle) return this.#handle.report;
    const state = this.#isPaused ? 'paused' : this.#isFirstInQueue ? 'waiting' : 'queued';
    return { ...EMPTY_REPORT, state };
  }

  /** How many bytes may have been written in all. It rises as headers are recycled. */
  get creditBytes(): number {
    return this.#freedBytes + this.#bufferBytes;
  }

  /** The format of the frame that is being heard. */
  get format(): Format {
    return this.#formats.playing;
  }

  get heardFrames(): number {
    return this.#handle?.heardFrames() ?? 0;
  }

  get position(): Position {
    return this.#formats.positionAt(this.heardFrames);
  }

  /** The audio that has been written and not heard. */
  get bufferedMs(): number {
    const heardIndex = this.heardFrames + this.report.droppedFrames;
    return this.#formats.msBetween(heardIndex, this.#writtenFrames);
  }

  get remainingMs(): number {
    return this.#state === 'ending' ? this.bufferedMs : Infinity;
  }

  /** The position at which the audio written so far runs out. */
  get endFrames(): number {
    return this.#writtenFrames - this.report.droppedFrames;
  }

  /** The position at which the format next changes, or Infinity. */
  get formatChangeFrames(): number {
    return this.#formats.nextIndex - this.report.droppedFrames;
  }

  get deviceName(): string {
    return this.#output.status.name;
  }

  get headerCount(): number {
    return this.#pool?.size ?? 0;
  }

  get level(): number {
    return this.#handle?.level() ?? 0;
  }

  /** Sets the format of the audio that is written next. `bufferBytes` must never shrink. */
  setFormat(format: Format, bufferBytes: number): void {
    // The client counts on this credit, even if the stream has just been stopped from outside.
    this.#bufferBytes = bufferBytes;
    if (this.#state !== 'open') return;
    if (this.#queue) this.#queue.attachUpTo(this, format);
    else if (!this.#handle) this.attach(format);
    this.#pool!.setFormat(format, bufferBytes);
    this.#freedBytes += this.#framer.heldBytes;
    this.#frameBytes = bytesPerFrame(format);
    this.#framer = new Framer(this.#frameBytes);
    this.#formats.add((this.#formatIndex = this.#writtenFrames), format);
    if (this.#formatIndex > 0) this.#sendMarks();
  }

  /** Takes bytes, cut anywhere, within the credit. They are copied. */
  write(bytes: Uint8Array): void {
    if (this.#state !== 'open') return;
    const frames = this.#framer.push(bytes);
    this.#writtenFrames += frames.length / this.#frameBytes;
    this.#pool!.write(frames);
    if (this.#steering) this.#steer(this.#steering, this.#handle!);
  }

  /** Plays to the end, and then closes. */
  end(): void {
    if (this.#state !== 'open') return;
    if (!this.#handle) return void this.#close('finished', 0);
    this.#state = 'ending';
    if (!this.#pool!.hasBacklog) this.#handle.end();
    this.#queue?.update();
  }

  /** Resolves with the frames heard, once all that was written so far has been heard or dropped. */
  mark(): Promise<number> {
    if (this.#closed) return this.#closed;
    const heard = this.#marks.add(this.#writtenFrames);
    this.#passMarks();
    this.#sendMarks();
    return heard;
  }

  /** Asks for frequent reports from now on. */
  watch(): void {
    this.#isWatched = true;
    this.#handle?.watch();
  }

  setVolume(gain: number): void {
    this.volume = gain;
    this.#handle?.setVolume(gain, gain);
  }

  /** Resolves with the position at which the change is heard. */
  async setSpeed(speed: number): Promise<number> {
    this.#speed = speed;
    return this.#handle?.setSpeed(speed) ?? 0;
  }

  /** Shortens the fade of the next pause or stop, for when it does not come from the stream's owner. */
  shortenFade(): void {
    this.#handle?.setShortFade(true);
  }

  /** Resolves with the frames heard, once a pause is silent or a resume is under way. */
  async setPaused(isPaused: boolean): Promise<number> {
    this.#isPaused = isPaused;
    if (!this.#handle) this.#events.onChange();
    if (!isPaused && this.#state !== 'stopping') this.#handle?.setShortFade(false);
    return this.#handle?.setPaused(isPaused) ?? 0;
  }

  /** Drops all that is unheard. Resolves with the frames heard when the audio has ended. */
  flush(): Promise<number> {
    const flushed = this.#drop((handle) => handle.flush());
    if (this.#state === 'ending') this.#handle!.end();
    return flushed;
  }

  /** Flushes, and cancels an `end`. If the queue has moved on, the stream finishes all the same. */
  reopen(): Promise<number> {
    if (this.#state === 'ending') this.#state = 'open';
    return this.#drop((handle) => handle.reopen());
  }

  /** Flushes, and closes. It resolves after `onClose`, and never rejects: a failure goes there. */
  stop(): Promise<number> {
    if (this.#closed) return this.#closed;
    this.#state = 'stopping';
    this.#queue?.leave(this);
    return (this.#stopped ??= this.flush().then(
      (frames) => this.#close('stopped', frames),
      (error: WavepipeError) => this.#close(error, this.report.frames),
    ));
  }

  attach(format: Format): void {
    const handle = new OutputHandle<PoolHeader>(
      this.#output,
      voiceSettings(this.#settings, format),
      {
        onDone: (header) => (this.#freedBytes += this.#pool!.recycle(header)),
        onReport: (report) => this.#onReport(report, handle),
        onFailure: (error) => void this.#close(error, handle.report.frames),
      },
    );
    this.#handle = handle;
    this.#pool = new HeaderPool(handle);
    handle.setVolume(this.volume, this.volume);
    if (this.#isWatched) handle.watch();
    // A failure of these goes to `onClose`.
    if (this.#speed !== 1) handle.setSpeed(this.#speed).catch(() => {});
    if (this.#isPaused) handle.setPaused(true).catch(() => {});
  }

  onDue(isFirst: boolean): void {
    if (this.isDue && isFirst === this.#isFirstInQueue) return;
    this.isDue = true;
    this.#isFirstInQueue = isFirst;
    this.#events.onChange();
    // This waits until the stream that was ahead has closed.
    if (isFirst) queueMicrotask(() => this.#closeIfFinished());
  }

  async #drop(dropQueued: (handle: OutputHandle<PoolHeader>) => Promise<number>): Promise<number> {
    if (!this.#handle) return 0;
    const unqueued = this.#pool!.flush();
    this.#writtenFrames -= unqueued.frames;
    this.#freedBytes += unqueued.bytes + this.#framer.heldBytes;
    this.#formats.truncate(this.#writtenFrames);
    this.#formatIndex = 0;
    this.#framer.reset();
    this.#steering?.restartWindow();

    const dropped = dropQueued(this.#handle);
    this.#marks.settleWith(dropped);
    this.#sendMarks();
    try {
      return await dropped;
    } finally {
      this.#events.onChange();
    }
  }

  #onReport(report: Report, handle: OutputHandle<PoolHeader>): void {
    const pool = this.#pool!;
    if (pool.hasBacklog) {
      pool.queueBacklog();
      if (this.#state === 'ending' && !pool.hasBacklog) handle.end();
    }
    const { nextIndex } = this.#formats;
    this.#formats.follow(report.frames, report.droppedFrames);
    if (this.#passMarks() || nextIndex !== this.#formats.nextIndex) this.#sendMarks();
    this.#events.onChange();
    this.#closeIfFinished();
  }

  #closeIfFinished(): void {
    const { state, frames } = this.report;
    // An open command may be a `reopen`, which the report does not show yet.
    if (state !== 'ended' || this.#state === 'stopping' || this.#handle?.hasOpenCommands) return;
    // Reports can be read out of order, but the streams of a queue must finish in order.
    if (this.#isFirstInQueue || frames === 0) void this.#close('finished', frames);
  }

  #passMarks(): boolean {
    const { frames, droppedFrames } = this.report;
    return this.#marks.pass(frames + droppedFrames, frames);
  }

  /** The engine reports at once when a mark or a change of format is heard. */
  #sendMarks(): void {
    const { firstIndex, lastIndex } = this.#marks;
    this.#handle?.setMarks(
      Math.max(lastIndex, this.#formatIndex),
      Math.min(firstIndex, this.#formats.nextIndex),
    );
  }

  #steer(steering: LiveSteering, handle: OutputHandle<PoolHeader>): void {
    const { report, nowMs } = handle;
    if (report.until !== Infinity || report.framesPerMs === 0 || nowMs < report.atMs)
      return steering.restartWindow();
    const correction = steering.observe(nowMs, this.bufferedMs);
    if (!correction) return;
    if (correction.skipMs > 0) handle.skip(framesIn(correction.skipMs, this.format.rate));
    else handle.setPlaybackRate(correction.playbackRate);
  }

  #close(reason: CloseReason, frames: number): Promise<number> {
    this.#state = 'closed';
    this.#pool?.flush();
    this.#queue?.leave(this);
    return (this.#closed ??= Promise.resolve(this.#handle?.close()).then((isFree) => {
      if (isFree) this.#pool!.free();
      if (typeof reason === 'string') this.#marks.pass(Infinity, frames);
      else this.#marks.fail(reason);
      this.#events.onClose(reason, frames);
      return frames;
    }));
  }
}
