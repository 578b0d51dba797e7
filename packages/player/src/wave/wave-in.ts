import {
  type DeviceInfo,
  isolated,
  type Position,
  positionAt,
  wallOffsetMs,
  type OptionNames,
  warnOfMisspeltOptions,
} from '@wavepipe/core';
import type { Format } from '@wavepipe/pcm';
import { listDevices } from '../proxies/bus-proxy.js';
import { InputHandle } from '../handles/input-handle.js';
import { Input, type InputOptions } from '../proxies/input.js';
import { toWaveError } from './errors.js';
import type { HeaderRecord, WaveInHeader } from './header.js';
import {
  checkOpening,
  MAX_HEADERS,
  type WaveEvents,
  WaveHandle,
  type WavePosition,
} from './wave-handle.js';

/** What `WaveIn.open` takes. */
export interface WaveInOptions<User = unknown> extends InputOptions {
  readonly format: Format;
  /**
   * The completion callback. It runs once for each buffer that was added, in order, never inside
   * another call, and may call anything.
   */
  readonly onData?: (header: WaveInHeader<User>) => unknown;
}

const WAVE_IN_OPTIONS: OptionNames<WaveInOptions> = {
  format: true,
  onData: true,
  device: true,
  backend: true,
  deviceTimeoutMs: true,
};

/** The events of a {@link WaveIn}. */
export interface WaveInEvents extends WaveEvents {
  /**
   * This much audio was lost, because no header was queued or the device was unavailable. Emitted
   * once for each gap.
   */
  overrun: [lost: Position];
  /** The first second was all zeros: the input is muted, or the system has denied access to it. */
  silent: [];
}

/** An open input in winmm's model, the same on every system. Misuse throws with winmm's codes. */
export class WaveIn<User = unknown> extends WaveHandle<User, WaveInHeader<User>, WaveInEvents> {
  /** @internal */
  protected readonly handle: InputHandle<HeaderRecord<User>>;
  #lostFrames = 0;
  #wasSilent = false;

  /** Opens a handle, which records once it is started. Any number of them can share a device. */
  static async open<User = unknown>(options: WaveInOptions<User>): Promise<WaveIn<User>> {
    warnOfMisspeltOptions(options, WAVE_IN_OPTIONS);
    try {
      const format = checkOpening(options?.format, 'onData', options?.onData);
      return await WaveIn.openOn(Input.acquire(options), { ...options, format });
    } catch (error) {
      throw toWaveError(error);
    }
  }

  /** @internal */
  static openOn<User>(input: Input, options: WaveInOptions<User>): Promise<WaveIn<User>> {
    return new WaveIn(input, options).openDevice();
  }

  /** Lists the input devices. */
  static async devices(options: Pick<InputOptions, 'backend'> = {}): Promise<DeviceInfo[]> {
    try {
      return await listDevices(options.backend, 'input');
    } catch (error) {
      throw toWaveError(error);
    }
  }

  private constructor(input: Input, { format, onData }: WaveInOptions<User>) {
    super(input, format, onData);
    this.handle = new InputHandle(
      input,
      { format, capacity: MAX_HEADERS, notifiesOfEachFrame: false },
      {
        onDone: (record, count) => this.#handBack(record, count),
        onReport: () => this.#noteSilence(),
        onFailure: (error) => this.fail(error),
      },
    );
  }

  /** What has been put in headers since the handle was opened or reset. */
  get position(): WavePosition {
    this.checkOpen();
    return this.sinceReset(this.handle.recordedFrames());
  }

  override prepare(bytes: number): WaveInHeader<User> {
    return Object.assign(super.prepare(bytes), { recorded: 0, time: NaN });
  }

  /** Queues a header to be filled. Leave the header alone until `onData` hands it back. */
  addBuffer(header: WaveInHeader<User>): void {
    this.queue(header);
  }

  /** Opens the microphone, and records from this instant on. */
  start(): void {
    this.checkUsable();
    this.handle.start();
  }

  /**
   * Records up to this instant. A partly filled header is handed back, and empty ones stay queued.
   */
  stop(): void {
    this.checkUsable();
    // A failure is reported as an event.
    this.#noteLastLoss(this.handle.stop()).catch(() => {});
  }

  /** Stops, returns every header, and sets the position to zero. */
  async reset(): Promise<void> {
    this.checkUsable();
    await this.zeroAt(this.#noteLastLoss(this.handle.reset()));
  }

  /** @internal */
  protected finish(): Promise<unknown> {
    return this.#noteLastLoss(this.handle.reset());
  }

  #handBack(record: HeaderRecord<User>, count: number): void {
    const { bytes, atMs, lostFrames } = this.handle.contents(count);
    if (bytes > 0) this.#noteLoss(lostFrames);
    Object.assign(record.header, {
      recorded: bytes,
      time: bytes > 0 ? atMs + wallOffsetMs() : NaN,
    });
    this.complete(record);
  }

  /** Reports a loss that lasts until a stop, since no later header will carry it. */
  async #noteLastLoss(stopped: Promise<number>): Promise<number> {
    const frames = await stopped;
    this.#noteLoss(this.handle.report.lostFrames);
    return frames;
  }

  #noteLoss(allLostFrames: number): void {
    const frames = allLostFrames - this.#lostFrames;
    if (frames <= 0) return;
    this.#lostFrames = allLostFrames;
    isolated(() => this.emit('overrun', positionAt(frames, this.format.rate)));
  }

  #noteSilence(): void {
    if (this.#wasSilent || !this.handle.isSilent) return;
    this.#wasSilent = true;
    isolated(() => this.emit('silent'));
  }
}
