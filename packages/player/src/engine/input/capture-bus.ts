import { type DeviceStatus, quote, WavepipeError } from '@wavepipe/core';
import { SCRATCH_SAMPLES } from '@wavepipe/pcm';
import { type Backend, type InputDevice, DeviceReading } from '../../backends/backend.js';
import type { DeviceSettings } from '../../shared/messages.js';
import type { BusHost } from '../bus.js';
import { DeviceSupervisor, type DeviceUser } from '../device-supervisor.js';
import { MixClock } from '../mix/mix-clock.js';
import { CaptureClock } from './capture-clock.js';
import type { EchoPath } from './echo-path.js';
import { CapturedBlock } from './captured-block.js';
import type { Tap } from './tap.js';

/** An input that delivers no frames for this long is lost. Bluetooth can need a second to start. */
const INPUT_TIMEOUT_MS = 3000;

/** Reads one input device, and gives every frame to each of its taps and echo paths. */
export class CaptureBus implements DeviceUser<InputDevice, DeviceSettings> {
  readonly clock = new MixClock();
  readonly supervisor: DeviceSupervisor<InputDevice, DeviceSettings>;
  readonly taps: Tap[] = [];
  readonly echoPaths: EchoPath[] = [];
  /** The microphone is open only while somebody records. */
  readonly lingerMs = 0;
  readonly isRunning = false;

  readonly #host: BusHost;
  readonly #reading = new DeviceReading();
  readonly #captureClock = new CaptureClock();
  readonly #capture = new CapturedBlock();
  /** The bus's own taps and those of its echo paths, as of this pass. */
  readonly #allTaps: Tap[] = [];
  #device: InputDevice | undefined;
  #view: Uint8Array = new Uint8Array(0);
  /** Whether the device was opened only to check that it exists. The next pass then closes it. */
  #isProbe = false;
  #readAtMs = 0;
  /** When the device last gave frames, or was first read. */
  #deliveredAtMs = NaN;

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

  /** Makes one pass, and sets `clock.sleepMs`. Returns true if any handle must be notified. */
  step(): boolean {
    const { clock, echoPaths } = this;
    if (this.#device) this.#refuseMissingChannels(this.#device);
    const taps = this.#gatherTaps();
    clock.resetSleep();
    this.#host.readTime(clock);
    if (this.#isProbe) this.supervisor.release();
    for (let i = 0; i < taps.length; i++) taps[i]!.poll(clock, this.isLive);
    if (this.#device) this.#read(this.#device);
    if (this.#device?.isOutdated?.()) this.supervisor.release();
    for (let i = 0; i < echoPaths.length; i++) echoPaths[i]!.step();
    this.supervisor.manage();

    let shouldNotify = false;
    for (let i = 0; i < taps.length; i++) if (taps[i]!.publish()) shouldNotify = true;
    return shouldNotify;
  }

  free(): void {
    this.#host.workspace.free(this.#capture.address);
  }

  open(backend: Backend, settings: DeviceSettings): InputDevice | Promise<InputDevice> {
    if (!backend.openInput)
      throw new WavepipeError(
        'NO_BACKEND',
        `The ${backend.name} back end cannot record. Use portaudio, pulse or winmm.`,
      );
    const channels = Math.max(
      2,
      ...this.#allTaps.map(({ settings: { format, channel } }) =>
        channel === undefined ? format.channels : channel + 1,
      ),
    );
    this.#isProbe = !this.wantsDevice;
    return backend.openInput({ name: this.supervisor.nameOn(backend, settings), channels });
  }

  adopt(device: InputDevice): void {
    this.#device = device;
    this.#capture.format = device.spec.format;
    this.#capture.monoChannels = device.spec.monoChannels;
    this.#deliveredAtMs = NaN;
    this.clock.rate = device.spec.format.rate;
    this.#captureClock.restart();
  }

  abandon(): void {
    this.#device = undefined;
    this.#isProbe = false;
  }

  giveUp(error: WavepipeError): void {
    this.#isProbe = false;
    for (const tap of this.#gatherTaps().slice())
      if (tap.phase !== 'stopped') this.#host.onFailed(tap, error);
    this.#gatherTaps();
  }

  onStatus(status: DeviceStatus): void {
    this.#host.onStatus(status);
  }

  /** Fails each tap that has chosen a channel which the device does not have. */
  #refuseMissingChannels({ spec: { name, format } }: InputDevice): void {
    const taps = this.#gatherTaps();
    for (let i = 0; i < taps.length; i++) {
      const { channel = 0 } = taps[i]!.settings;
      if (channel < format.channels) continue;
      const message = `The input ${quote(name)} has no channel ${channel}. Its channels are counted from 0 to ${format.channels - 1}.`;
      this.#host.onFailed(taps[i]!, new WavepipeError('BAD_OPTION', message));
    }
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

  /**
   * Reads the device about once a period. If other work wakes the thread sooner, the read is skipped.
   */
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

  /** Reads one block and distributes it. Returns true if the device may have more. */
  #readBlock(device: InputDevice): boolean {
    const { workspace, readTime } = this.#host;
    const reading = this.#reading;
    const capture = this.#capture;
    const maxFrames = (SCRATCH_SAMPLES / capture.format.channels) | 0;
    // A view becomes empty when the WebAssembly memory grows, and must then be made again.
    if (this.#view.length === 0) this.#view = workspace.bytes.subarray(capture.address);
    readTime(reading);
    reading.frames = reading.ageMs = 0;
    reading.hasXrun = false;
    device.read(this.#view, maxFrames, reading);
    if (reading.frames === 0) {
      if (reading.hasXrun) this.#captureClock.restart();
      if (reading.nowMs - (this.#deliveredAtMs ||= reading.nowMs) < INPUT_TIMEOUT_MS) return false;
      throw new WavepipeError(
        'DEVICE_LOST',
        `The input ${quote(device.spec.name)} gives no audio.`,
      );
    }

    // Read the time again. A time from before the device's call would make the frames seem too old.
    readTime(reading);
    this.#deliveredAtMs = reading.nowMs;
    if (this.supervisor.outage) this.supervisor.recover();
    this.#captureClock.update(reading, capture.format.rate);
    capture.frames = reading.frames;
    capture.atMs = this.#captureClock.atMs;
    capture.followsLoss = this.#captureClock.followsLoss;
    for (let i = 0; i < this.taps.length; i++) {
      this.taps[i]!.take(capture);
      this.taps[i]!.noteInput(capture);
    }
    for (let i = 0; i < this.echoPaths.length; i++) this.echoPaths[i]!.take(capture);
    return reading.frames === maxFrames;
  }
}
