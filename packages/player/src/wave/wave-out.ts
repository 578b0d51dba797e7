import { checkRange, type DeviceInfo, MAX_VOLUME } from '@wavepipe/core';
import { type Format, MAX_SPEED, MIN_SPEED } from '@wavepipe/pcm';
import { listDevices } from '../handles/bus-link.js';
import { OutputHandle } from '../handles/output-handle.js';
import type { DeviceOptions } from '../handles/output-options.js';
import { Output } from '../handles/output.js';
import { toWaveError } from './errors.js';
import type { HeaderRecord, WaveHeader } from './header.js';
import {
  checkOpening,
  MAX_HEADERS,
  type WaveEvents,
  WaveHandle,
  type WavePosition,
} from './wave-handle.js';

const VOLUME_RAMP_MS = 5;
const MIN_PITCH = 0.5;
const MAX_PITCH = 2;

/** A failure has been reported as an event. */
const ignore = () => {};

/** What `WaveOut.open` takes. */
export interface WaveOutOptions<User = unknown> extends DeviceOptions {
  readonly format: Format;
  /**
   * The completion callback. It runs once for each write, in order, never inside another call, and
   * may call anything.
   */
  readonly onDone?: (header: WaveHeader<User>) => unknown;
}

/** A device, and what a handle on it can do. */
export interface WaveOutCaps extends DeviceInfo {
  readonly supports: {
    readonly volume: boolean;
    readonly leftRightVolume: boolean;
    readonly playbackRate: boolean;
    /** Pitch without a change of speed. */
    readonly pitch: boolean;
  };
}

/** What has been heard since the handle was opened or reset. It never wraps. */
export interface WaveOutPosition extends WavePosition {}

/** A linear gain for both sides, or one for each. */
export type WaveOutVolume = number | { readonly left: number; readonly right: number };

/** The events of a {@link WaveOut}. */
export interface WaveOutEvents extends WaveEvents {}

/** An open handle in winmm's model, the same on every system. Misuse throws with winmm's codes. */
export class WaveOut<User = unknown> extends WaveHandle<User, WaveHeader<User>, WaveOutEvents> {
  /** @internal */
  protected readonly handle: OutputHandle<HeaderRecord<User>>;
  #volume: WaveOutVolume = 1;
  #playbackRate = 1;
  #pitch = 1;

  /** Opens a handle. Any number of them can share a device, and are mixed. */
  static async open<User = unknown>(options: WaveOutOptions<User>): Promise<WaveOut<User>> {
    try {
      const format = checkOpening(options?.format, 'onDone', options?.onDone);
      return await WaveOut.openOn(Output.acquire(options), { ...options, format });
    } catch (error) {
      throw toWaveError(error);
    }
  }

  /** @internal */
  static openOn<User>(output: Output, options: WaveOutOptions<User>): Promise<WaveOut<User>> {
    return new WaveOut(output, options).openDevice();
  }

  /** The devices and their capabilities. */
  static async devices(options: Pick<DeviceOptions, 'backend'> = {}): Promise<WaveOutCaps[]> {
    const supports = { volume: true, leftRightVolume: true, playbackRate: true, pitch: true };
    try {
      const devices = await listDevices(options.backend);
      return devices.map((device) => ({ ...device, supports: { ...supports } }));
    } catch (error) {
      throw toWaveError(error);
    }
  }

  private constructor(output: Output, { format, onDone }: WaveOutOptions<User>) {
    super(output, format, onDone);
    const settings = {
      format,
      capacity: MAX_HEADERS,
      maxSpeed: MAX_SPEED * MAX_PITCH,
      fadeMs: 0,
      volumeRampMs: VOLUME_RAMP_MS,
      prebufferMs: 0,
    };
    this.handle = new OutputHandle(output, settings, {
      onDone: (record) => this.complete(record),
      onFailure: (error) => this.fail(error),
    });
  }

  get position(): WaveOutPosition {
    this.checkOpen();
    return this.sinceReset(this.handle.heardFrames());
  }

  /** This handle's gain, from 0 to 16. The system's volume is not touched. */
  get volume(): WaveOutVolume {
    this.checkOpen();
    return this.#volume;
  }

  set volume(volume: WaveOutVolume) {
    this.checkUsable();
    const sides =
      typeof volume === 'object' && volume !== null ? volume : { left: volume, right: volume };
    const left = checkRange('volume', sides.left, 0, MAX_VOLUME, 'MMSYSERR_INVALPARAM');
    const right = checkRange('volume', sides.right, 0, MAX_VOLUME, 'MMSYSERR_INVALPARAM');
    this.#volume = typeof volume === 'number' ? volume : { left, right };
    this.handle.setVolume(left, right);
  }

  /** From 0.25 to 4. The pitch changes with it, as on a tape. */
  get playbackRate(): number {
    this.checkOpen();
    return this.#playbackRate;
  }

  set playbackRate(rate: number) {
    this.checkUsable();
    this.#playbackRate = checkRange(
      'playbackRate',
      rate,
      MIN_SPEED,
      MAX_SPEED,
      'MMSYSERR_INVALPARAM',
    );
    this.handle.setSpeed(rate * this.#pitch);
  }

  /** From 0.5 to 2. The speed does not change with it. */
  get pitch(): number {
    this.checkOpen();
    return this.#pitch;
  }

  set pitch(pitch: number) {
    this.checkUsable();
    this.#pitch = checkRange('pitch', pitch, MIN_PITCH, MAX_PITCH, 'MMSYSERR_INVALPARAM');
    // Played faster as on a tape, and stretched back to its length.
    this.handle.setSpeed(this.#playbackRate * pitch);
    this.handle.setTempo(1 / pitch).catch(ignore);
  }

  /** Queues a header. It is the player's until its `onDone`. */
  write(header: WaveHeader<User>): void {
    this.queue(header);
  }

  /** Stops taking frames. What the device already holds is still heard. */
  pause(): void {
    this.checkUsable();
    this.#setPaused(true);
  }

  /** Goes on after a pause, from the next frame. */
  restart(): void {
    this.checkUsable();
    this.#setPaused(false);
  }

  /** Ends the present loop after the present pass. */
  breakLoop(): void {
    this.checkUsable();
    this.handle.breakLoop();
  }

  /** Resolves when no header is queued and the last frame has been heard. */
  async drain(): Promise<void> {
    this.checkUsable();
    await this.#drain().catch((error: unknown) => Promise.reject(toWaveError(error)));
  }

  /** Silences the handle, hands every header back, zeroes the position and lifts a pause. */
  async reset(): Promise<void> {
    this.checkUsable();
    const cut = this.handle.cut();
    this.#setPaused(false);
    await this.zeroAt(cut);
  }

  /** @internal Queued headers are cut off; with none, the tail is heard. */
  protected windDown(): Promise<unknown> {
    const { handle } = this;
    return handle.queuedCount > 0 || handle.isPaused ? handle.cut() : this.#drain();
  }

  #setPaused(paused: boolean): void {
    if (paused !== this.handle.isPaused) this.handle.setPaused(paused).catch(ignore);
  }

  #drain(): Promise<unknown> {
    return this.handle.until((report) => this.handle.queuedCount === 0 && !report.inFlight);
  }
}
