import { type DeviceStatus, WavepipeError } from '@wavepipe/core';
import { encodingIndex, FLOAT, SCRATCH_SAMPLES } from '@wavepipe/pcm';
import { type Backend, type InputDevice, Reading } from '../../backends/backend.js';
import type { DeviceSettings } from '../../shared/mail.js';
import type { BusHost } from '../bus.js';
import { DeviceSupervisor, type DeviceUser } from '../device-supervisor.js';
import { FOR_EVER_MS, MixClock } from '../mix/mix-clock.js';
import { CaptureClock } from './capture-clock.js';
import type { EchoPath } from './echo-path.js';
import { Capture } from './capture.js';
import type { Tap } from './tap.js';

/** One input: reads its device, and gives every frame to each tap and each echo canceller. */
export class CaptureBus implements DeviceUser<InputDevice, DeviceSettings> {
  readonly clock = new MixClock();
  readonly supervisor: DeviceSupervisor<InputDevice, DeviceSettings>;
  readonly taps: Tap[] = [];
  readonly echoPaths: EchoPath[] = [];
  /** The microphone is open only while somebody records. */
  readonly lingerMs = 0;
  readonly isRunning = false;

  readonly #host: BusHost;
  readonly #reading = new Reading();
  readonly #times = new CaptureClock();
  readonly #capture = new Capture();
  /** Its own taps and those of its echo paths, as of this pass. */
  readonly #allTaps: Tap[] = [];
  #device: InputDevice | undefined;
  #view: Uint8Array = new Uint8Array(0);
  /** Whether the device was opened only to see that it is there. */
  #isTrial = false;
  #readAtMs = 0;

  constructor(settings: DeviceSettings, host: BusHost) {
    this.#host = host;
    this.#capture.address = host.workspace.allocate(SCRATCH_SAMPLES * 8);
    this.supervisor = new DeviceSupervisor(settings, host, this);
  }

  get wantsDevice(): boolean {
    for (let i = 0; i < this.#allTaps.length; i++)
      if (this.#allTaps[i]!.phase !== 'stopped') return true;
    return false;
  }

  get isLive(): boolean {
    return this.#device !== undefined && !this.supervisor.outage;
  }

  /** One pass. Says whether any handle has news; the clock says how long to sleep. */
  step(): boolean {
    const { clock, echoPaths } = this;
    const taps = this.#gatherTaps();
    clock.sleepMs = FOR_EVER_MS;
    this.#host.readTime(clock);
    if (this.#isTrial) this.supervisor.release();
    for (let i = 0; i < taps.length; i++) taps[i]!.poll(clock, this.isLive);
    if (this.#device) this.#read(this.#device);
    for (let i = 0; i < echoPaths.length; i++) echoPaths[i]!.step();
    this.supervisor.manage();

    let hasNews = false;
    for (let i = 0; i < taps.length; i++) if (taps[i]!.publish()) hasNews = true;
    return hasNews;
  }

  free(): void {
    this.#host.workspace.free(this.#capture.address);
  }

  open(backend: Backend, { device }: DeviceSettings): InputDevice | Promise<InputDevice> {
    if (!backend.openInput)
      throw new WavepipeError(
        'NO_BACKEND',
        `The ${backend.name} back end cannot record. Use portaudio, pulse or winmm.`,
      );
    const channels = Math.max(2, ...this.#allTaps.map(({ settings }) => settings.format.channels));
    this.#isTrial = !this.wantsDevice;
    return backend.openInput({ name: device, channels });
  }

  adopt(device: InputDevice): void {
    this.#device = device;
    this.#capture.format = device.spec.format;
    this.clock.rate = device.spec.format.rate;
    this.#times.restart();
  }

  abandon(): void {
    this.#device = undefined;
    this.#isTrial = false;
  }

  giveUp(error: WavepipeError): void {
    this.#isTrial = false;
    for (const tap of this.#gatherTaps().slice())
      if (tap.phase !== 'stopped') this.#host.onFailed(tap, error);
    this.#gatherTaps();
  }

  onStatus(status: DeviceStatus): void {
    this.#host.onStatus(status);
  }

  #gatherTaps(): Tap[] {
    const all = this.#allTaps;
    let count = 0;
    for (let path = -1; path < this.echoPaths.length; path++) {
      const { taps } = path < 0 ? this : this.echoPaths[path]!;
      for (let i = 0; i < taps.length; i++) all[count++] = taps[i]!;
    }
    if (all.length !== count) all.length = count;
    return all;
  }

  /** Other work wakes the thread too, and is not made dearer by a read each time. */
  #read(device: InputDevice): void {
    const { clock } = this;
    const { periodFrames, format } = device.spec;
    const periodMs = (periodFrames * 1000) / format.rate;
    if (clock.nowMs - this.#readAtMs >= periodMs / 2) {
      this.#readAtMs = clock.nowMs;
      try {
        while (this.#readBlock(device));
      } catch (error) {
        return this.supervisor.lose(error, 'lost');
      }
    }
    clock.wakeWithin(Math.round(this.#readAtMs + periodMs - clock.nowMs) | 0);
  }

  /** Says whether there may be more. */
  #readBlock(device: InputDevice): boolean {
    const { workspace, readTime } = this.#host;
    const reading = this.#reading;
    const capture = this.#capture;
    const mostFrames = (SCRATCH_SAMPLES / capture.format.channels) | 0;
    // A view empties when the memory under it grows.
    if (this.#view.length === 0) this.#view = workspace.bytes.subarray(capture.address);
    readTime(reading);
    reading.frames = reading.ageMs = 0;
    reading.hasBroken = false;
    device.read(this.#view, mostFrames, reading);
    if (reading.frames === 0) {
      if (reading.hasBroken) this.#times.restart();
      return false;
    }

    // Read again, as a count that is dated too early would make its frames seem older.
    readTime(reading);
    if (this.supervisor.outage) this.supervisor.recover();
    this.#times.follow(reading, capture.format.rate);
    capture.frames = reading.frames;
    capture.atMs = this.#times.atMs;
    capture.followsBreak = this.#times.followsBreak;
    this.#listenForSilence();
    for (let i = 0; i < this.taps.length; i++) this.taps[i]!.take(capture);
    for (let i = 0; i < this.echoPaths.length; i++) this.echoPaths[i]!.take(capture);
    return reading.frames === mostFrames;
  }

  #listenForSilence(): void {
    const taps = this.#allTaps;
    let isSilent: boolean | undefined;
    for (let i = 0; i < taps.length; i++) {
      if (taps[i]!.suspectsSilence)
        taps[i]!.noteInput(this.#capture, (isSilent ??= this.#isSilent()));
    }
  }

  #isSilent(): boolean {
    const { kernels, floats, floatScratch } = this.#host.workspace;
    const { address, frames, format } = this.#capture;
    const count = frames * format.channels;
    kernels.transcode(floatScratch, FLOAT, address, encodingIndex(format.encoding), count);
    for (let i = 0; i < count; i++) if (floats[(floatScratch >> 2) + i] !== 0) return false;
    return true;
  }
}
