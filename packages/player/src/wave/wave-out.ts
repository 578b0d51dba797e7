import { checkRange, type DeviceInfo, MAX_VOLUME, warnOfMisspeltOptions } from '@wavepipe/core';
import { type Format, MAX_PLAYBACK_RATE, MIN_PLAYBACK_RATE } from '@wavepipe/pcm';
import { listDevices } from '../proxies/bus-proxy.js';
import { OutputHandle } from '../handles/output-handle.js';
import { DEVICE_OPTIONS, type DeviceOptions } from '../proxies/output-options.js';
import { Output } from '../proxies/output.js';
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

/** Swallows a rejection, since the same failure is reported as an 'error' event. */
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
    /** Whether the pitch can change without a change of speed. */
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
    warnOfMisspeltOptions(options, { ...DEVICE_OPTIONS, format: true, onDone: true });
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

  /** Lists the output devices and their capabilities. */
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
      maxPlaybackRate: MAX_PLAYBACK_RATE * MAX_PITCH,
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

  /** How fast the audio plays, from 0.25 to 4. The pitch changes with it, as on a tape. */
  get playbackRate(): number {
    this.checkOpen();
    return this.#playbackRate;
  }

  set playbackRate(rate: number) {
    this.checkUsable();
    this.#playbackRate = checkRange(
      'playbackRate',
      rate,
      MIN_PLAYBACK_RATE,
      MAX_PLAYBACK_RATE,
      'MMSYSERR_INVALPARAM',
    );
    this.handle.setPlaybackRate(rate * this.#pitch);
  }

  /** The factor by which the pitch is shifted, from 0.5 to 2. The speed does not change with it. */
  get pitch(): number {
    this.checkOpen();
    return this.#pitch;
  }

  set pitch(pitch: number) {
    this.checkUsable();
    this.#pitch = checkRange('pitch', pitch, MIN_PITCH, MAX_PITCH, 'MMSYSERR_INVALPARAM');
    // Resampling shifts the pitch, and time-stretching restores the duration.
    this.handle.setPlaybackRate(this.#playbackRate * pitch);
    this.handle.setSpeed(1 / pitch).catch(ignore);
  }

  /** Queues a header. Leave the header alone until `onDone` hands it back. */
  write(header: WaveHeader<User>): void {
    this.queue(header);
  }

  /** Pauses playback. The audio in the device's buffer is still heard. */
  pause(): void {
    this.checkUsable();
    this.#setPaused(true);
  }

  /** Resumes after a pause, from the next frame. */
  restart(): void {
    this.checkUsable();
    this.#setPaused(false);
  }

  /** Ends the current loop after its current repetition. */
  breakLoop(): void {
    this.checkUsable();
    this.handle.breakLoop();
  }

  /** Resolves when no header is queued and the last frame has been heard. */
  async drain(): Promise<void> {
    this.checkUsable();
    await this.#drain().catch((error: unknown) => Promise.reject(toWaveError(error)));
  }

  /** Stops playback, returns every header, sets the position to zero and ends a pause. */
  async reset(): Promise<void> {
    this.checkUsable();
    const flushed = this.handle.flush();
    this.#setPaused(false);
    await this.zeroAt(flushed);
  }

  /**
   * @internal Flushes any queued headers. With none queued, it waits until the last frame is heard.
   */
  protected finish(): Promise<unknown> {
    const { handle } = this;
    return handle.queuedCount > 0 || handle.isPaused ? handle.flush() : this.#drain();
  }

  #setPaused(paused: boolean): void {
    if (paused !== this.handle.isPaused) this.handle.setPaused(paused).catch(ignore);
  }

  #drain(): Promise<unknown> {
    return this.handle.until((report) => this.handle.queuedCount === 0 && !report.inFlight);
  }
}
