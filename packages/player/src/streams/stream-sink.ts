import { framesIn, type PlaybackOptions, wallOffsetMs, type WavepipeError } from '@wavepipe/core';
import { bytesPerFrame, type Format, Framer, MAX_TRIM_SPEED } from '@wavepipe/pcm';
import { OutputHandle } from '../handles/output-handle.js';
import type { Output } from '../handles/output.js';
import type { Report } from '../handles/report.js';
import { HeaderPool, POOL_SIZE, type PoolHeader } from './header-pool.js';
import { LiveSteering } from './live-steering.js';

/** A live source needs some slack to be steered within. */
const MIN_LIVE_PREBUFFER_MS = 40;

/** A stream with this much in hand can wait a beat for its credit, which saves wake-ups. */
const PLENTY_MS = 1000;

/** Checked options, with the size of the buffer worked out. */
export interface SinkSettings extends PlaybackOptions {
  readonly format: Format;
  readonly bufferBytes: number;
  /** Whose it is, and how many streams of 24 kHz mono all clients' sound may cost together. */
  readonly share?: { readonly client: number; readonly maxMixLoad: number };
}

export interface SinkEvents {
  /** The report or the credit has changed. */
  onChange(): void;
  /** It is over and its memory is free. `frames` were heard in all. */
  onClose(reason: 'finished' | 'stopped' | WavepipeError, frames: number): void;
}

interface Mark {
  readonly index: number;
  resolve(frames: number): void;
  reject(error: WavepipeError): void;
}

/** One stream in the player: bytes go into a handle's headers, and recycled headers give credit. */
export class StreamSink {
  readonly #settings: SinkSettings;
  readonly #events: SinkEvents;
  readonly #frameBytes: number;
  readonly #handle: OutputHandle<PoolHeader>;
  readonly #pool: HeaderPool;
  readonly #framer: Framer;
  readonly #steering: LiveSteering | undefined;

  #state: 'open' | 'ending' | 'stopping' | 'closed' = 'open';
  #stopped: Promise<number> | undefined;
  /** Gives the frames heard in all, once `onClose` has been called. */
  #closed: Promise<number> | undefined;
  #volume = 1;
  /** Audio within the credit that waits for headers which are done but not yet handed back. */
  #backlog: Uint8Array[] = [];
  #marks: Mark[] = [];
  #writtenFrames = 0;
  #freedBytes = 0;

  constructor(output: Output, settings: SinkSettings, events: SinkEvents) {
    const {
      format,
      bufferBytes,
      fadeMs = 5,
      prebufferMs = 0,
      live,
      queue,
      duck,
      startAt,
      share,
    } = settings;
    this.#settings = settings;
    this.#events = events;
    this.#frameBytes = bytesPerFrame(format);
    this.#framer = new Framer(this.#frameBytes);
    this.#steering = live ? new LiveSteering() : undefined;

    const bufferMs = (bufferBytes / this.#frameBytes / format.rate) * 1000;
    const voice = {
      format,
      capacity: 2 ** Math.ceil(Math.log2(POOL_SIZE)),
      maxSpeed: MAX_TRIM_SPEED,
      fadeMs,
      volumeRampMs: fadeMs,
      plentyMs: PLENTY_MS,
      share: share && {
        client: share.client,
        maxLoad: Math.min(Math.round(share.maxMixLoad * 100), 2 ** 29),
      },
      prebufferMs: Math.min(Math.max(prebufferMs, live ? MIN_LIVE_PREBUFFER_MS : 0), bufferMs),
      queue,
      duck,
      startAtMs: startAt === undefined ? undefined : startAt - wallOffsetMs(),
    };
    this.#handle = new OutputHandle(output, voice, {
      onDone: (header) => (this.#freedBytes += this.#pool.recycle(header)),
      onReport: (report) => this.#onReport(report),
      onFailure: (error) => void this.#close(error, this.#handle.report.frames),
    });
    this.#pool = new HeaderPool(this.#handle, bufferBytes, this.#frameBytes);
    this.setVolume(settings.volume ?? 1);
    // A failure goes to `onClose`.
    if (settings.speed !== undefined) this.setSpeed(settings.speed).catch(() => {});
  }

  get report(): Report {
    return this.#handle.report;
  }

  /** How many bytes may have been written in all. It rises as headers are recycled. */
  get creditBytes(): number {
    return this.#freedBytes + this.#settings.bufferBytes;
  }

  get heardFrames(): number {
    return this.#handle.heardFrames();
  }

  /** The position at which the audio written so far runs out. */
  get endFrames(): number {
    return this.#writtenFrames - this.report.droppedFrames;
  }

  get headerCount(): number {
    return this.#pool.size;
  }

  get level(): number {
    return this.#handle.level();
  }

  get volume(): number {
    return this.#volume;
  }

  /** Takes bytes, cut anywhere, within the credit. They are copied. */
  write(bytes: Uint8Array): void {
    if (this.#state !== 'open') return;
    const frames = this.#framer.push(bytes);
    this.#writtenFrames += frames.length / this.#frameBytes;
    const taken = this.#backlog.length > 0 ? 0 : this.#pool.write(frames);
    if (taken < frames.length) this.#backlog.push(Uint8Array.from(frames.subarray(taken)));
    if (this.#steering) this.#steer(this.#steering);
  }

  /** Plays to the end, and then closes. */
  end(): void {
    if (this.#state !== 'open') return;
    this.#state = 'ending';
    if (this.#backlog.length === 0) this.#handle.end();
  }

  /** Resolves with the frames heard, once all written so far has been heard or dropped. */
  mark(): Promise<number> {
    return new Promise((resolve, reject) => {
      if (this.#closed) return resolve(this.#closed);
      this.#marks.push({ index: this.#writtenFrames, resolve, reject });
      this.#passMarks(true);
    });
  }

  watch(): void {
    this.#handle.watch();
  }

  setVolume(gain: number): void {
    this.#volume = gain;
    this.#handle.setVolume(gain, gain);
  }

  /** Resolves with the position at which the change is heard. */
  setSpeed(speed: number): Promise<number> {
    return this.#handle.setTempo(speed);
  }

  /** Keeps the fade of the pause or stop that comes next short, since it is not the owner's. */
  hurry(): void {
    this.#handle.setHurried(true);
  }

  /** Resolves with the frames heard, once a pause is silent or a resume under way. */
  setPaused(paused: boolean): Promise<number> {
    if (!paused && this.#state !== 'stopping') this.#handle.setHurried(false);
    return this.#handle.setPaused(paused);
  }

  /** Drops all that is unheard. Resolves with the frames heard when the sound has ended. */
  async flush(): Promise<number> {
    const unqueued = this.#backlog.splice(0).reduce((sum, bytes) => sum + bytes.length, 0);
    this.#writtenFrames -= unqueued / this.#frameBytes;
    this.#freedBytes += unqueued + this.#framer.heldBytes;
    this.#framer.reset();
    this.#pool.seal();
    this.#steering?.restartWindow();

    const marks = this.#marks.splice(0);
    this.#passMarks(true);
    const cut = this.#handle.cut();
    if (this.#state === 'ending') this.#handle.end();
    for (const mark of marks) cut.then(mark.resolve, mark.reject);
    try {
      return await cut;
    } finally {
      this.#events.onChange();
    }
  }

  /** Flushes, and closes. It resolves after `onClose`, and never rejects: a failure goes there. */
  stop(): Promise<number> {
    if (this.#closed) return this.#closed;
    this.#state = 'stopping';
    return (this.#stopped ??= this.flush().then(
      (frames) => this.#close('stopped', frames),
      (error: WavepipeError) => this.#close(error, this.report.frames),
    ));
  }

  #onReport(report: Report): void {
    if (this.#backlog.length > 0) {
      const backlog = Buffer.concat(this.#backlog);
      const taken = this.#pool.write(backlog);
      this.#backlog = taken < backlog.length ? [backlog.subarray(taken)] : [];
      if (this.#state === 'ending' && this.#backlog.length === 0) this.#handle.end();
    }
    this.#passMarks(false);
    this.#events.onChange();
    if (report.state === 'ended' && this.#state === 'ending')
      void this.#close('finished', report.frames);
  }

  #passMarks(haveChanged: boolean): void {
    const { frames, droppedFrames } = this.report;
    let passed = 0;
    while (passed < this.#marks.length && this.#marks[passed]!.index <= frames + droppedFrames)
      passed++;
    if (passed === 0 && !haveChanged) return;
    for (const mark of this.#marks.splice(0, passed)) mark.resolve(frames);
    this.#handle.setMarks(this.#marks.at(-1)?.index ?? 0, this.#marks[0]?.index ?? Infinity);
  }

  #steer(steering: LiveSteering): void {
    const { rate } = this.#settings.format;
    const { report, nowMs } = this.#handle;
    if (report.until !== Infinity || report.framesPerMs === 0 || nowMs < report.atMs)
      return steering.restartWindow();
    const steer = steering.observe(nowMs, ((this.endFrames - this.heardFrames) * 1000) / rate);
    if (!steer) return;
    if (steer.skipMs > 0) this.#handle.skip(framesIn(steer.skipMs, rate));
    else this.#handle.setSpeed(steer.speed);
  }

  #close(reason: 'finished' | 'stopped' | WavepipeError, frames: number): Promise<number> {
    this.#state = 'closed';
    this.#backlog = [];
    return (this.#closed ??= this.#handle.close().then((isFree) => {
      if (isFree) this.#pool.free();
      for (const mark of this.#marks.splice(0)) {
        if (typeof reason === 'string') mark.resolve(frames);
        else mark.reject(reason);
      }
      this.#events.onClose(reason, frames);
      return frames;
    }));
  }
}
