import { type DeviceStatus, quote, WavepipeError } from '@wavepipe/core';
import type { Backend, OutputDevice } from '../../backends/backend.js';
import { ConvertingDevice } from '../../backends/converting-device.js';
import type { OutputSettings } from '../../shared/messages.js';
import type { BusHost } from '../bus.js';
import { DeviceSupervisor, type DeviceUser } from '../device-supervisor.js';
import { MixClock } from '../mix/mix-clock.js';
import { CANNOT_FLUSH, Mixer } from '../mix/mixer.js';
import { BufferGrowth } from './buffer-growth.js';
import { DeviceFeeder } from './device-feeder.js';
import type { DeviceQueue } from './device-queue.js';
import type { OutputMix } from './output-mix.js';
import { UnheardMix } from './unheard-mix.js';

/** Changing one of these settings means reopening the device. */
const OPENING_SETTINGS = ['latencyMs', 'rate', 'channels', 'encoding', 'outputDelayMs'] as const;

/** One output: its mixer, its unheard mix, and the feeder of whichever device is open. */
export class MixBus implements DeviceUser<OutputDevice, OutputSettings> {
  readonly clock = new MixClock();
  readonly mixer: Mixer;
  readonly unheard: UnheardMix;
  readonly supervisor: DeviceSupervisor<OutputDevice, OutputSettings>;
  readonly lingerMs = 5000;
  /** How many recordings cancel this output's echo. */
  echoReaders = 0;

  readonly #host: BusHost;
  readonly #mix: OutputMix;
  #feeder: DeviceFeeder | undefined;
  #reportedRevision = 0;
  #growth = new BufferGrowth(this.clock);
  /** The rate that the device gave for each rate that was asked of it. */
  readonly #grantedRates = new Map<number, number>();

  constructor(settings: OutputSettings, host: BusHost) {
    const { workspace, readTime } = host;
    const { clock } = this;
    this.mixer = new Mixer(workspace, clock, readTime, host.onFailed);
    this.unheard = new UnheardMix(workspace, clock);
    this.#host = host;
    this.#mix = { workspace, readTime, clock, mixer: this.mixer, unheard: this.unheard };
    this.supervisor = new DeviceSupervisor(settings, host, this);
  }

  get wantsDevice(): boolean {
    return this.mixer.voices.length > 0 || this.#keepsAwake;
  }

  get isRunning(): boolean {
    return this.#feeder?.queue.isRunning === true;
  }

  /** Applies new settings to the same device. Sound continues from the frame last heard. */
  configure(settings: OutputSettings): void {
    const { supervisor } = this;
    const before = supervisor.settings;
    supervisor.configure(settings);
    if (OPENING_SETTINGS.some((name) => settings[name] !== before[name])) supervisor.release();
  }

  /** Makes one pass, and sets `clock.sleepMs`. Returns true if any handle must be notified. */
  step(): boolean {
    this.clock.resetSleep();
    if (this.#feeder) this.#play(this.#feeder);
    else this.#stepWithoutDevice();
    this.supervisor.manage();
    return this.mixer.publish();
  }

  free(): void {
    this.mixer.free();
    this.unheard.free();
  }

  async open(backend: Backend, settings: OutputSettings): Promise<OutputDevice> {
    const rate = this.#isFormatFixed ? this.clock.rate : this.#wantedRate();
    const isSwitch = settings !== this.supervisor.settings;
    const device = await backend.open({
      name: this.supervisor.nameOn(backend, settings),
      rates: [rate, 48000],
      channels: settings.channels ?? 2,
      latencyMs: Math.max(
        settings.latencyMs ?? backend.defaultLatencyMs,
        isSwitch ? 0 : this.#growth.bufferMs,
      ),
      fixedRate: settings.rate,
      fixedEncoding: settings.encoding,
      sourceEncoding: this.mixer.preferredVoice?.source.format.encoding,
    });
    if (isSwitch) this.#forgetDevice();
    this.#grantedRates.set(rate, device.spec.format.rate);
    return device;
  }

  adopt(opened: OutputDevice): void {
    const { clock } = this;
    const { format, periodFrames } = opened.spec;
    const { rate, channels } = format;
    let device = opened;
    if (!this.#isFormatFixed) {
      this.unheard.truncate(0);
      this.mixer.setFormat(rate, channels, periodFrames);
    } else if (
      rate !== clock.rate ||
      channels !== clock.channels ||
      periodFrames < clock.periodFrames
    ) {
      device = new ConvertingDevice(opened, clock.rate, clock.channels, clock.periodFrames);
    }
    this.#feeder = new DeviceFeeder(device, this.#mix, this.supervisor.settings.outputDelayMs);
    this.#reportStatus(this.#feeder.queue);
  }

  abandon(): void {
    try {
      // Poll once more, to learn which frame was heard last.
      this.#feeder?.measure();
    } catch {
      // The device has gone, so the previous position stands.
    }
    this.#feeder?.queue.detach();
    this.#feeder = undefined;
    this.clock.hasDevice = false;
    // A flush may be half done, or its fade unheard. The next device must play none of that audio.
    if (this.mixer.flushFadeFrames() !== CANNOT_FLUSH) this.#dropUnheard();
    if (!this.wantsDevice) this.#forgetDevice();
  }

  giveUp(error: WavepipeError): void {
    for (const voice of this.mixer.voices.slice()) this.#host.onFailed(voice, error);
  }

  onStatus(status: DeviceStatus): void {
    this.#host.onStatus(status);
  }

  get #keepsAwake(): boolean {
    return this.supervisor.settings.keepAwake && !this.supervisor.isClosing;
  }

  /**
   * Whether the device must keep running between sounds for an echo canceller. The time of each new
   * start is known only to about a millisecond. If the reference shifts by half of that, AEC3 has to
   * learn the room again, and lets the next sentence through.
   */
  #mustKeepRunning({ isRunning }: DeviceQueue): boolean {
    return this.echoReaders > 0 && isRunning && !this.supervisor.isClosing;
  }

  /** Whether the mix must keep its format, because sound in that format is under way. */
  get #isFormatFixed(): boolean {
    return (
      this.clock.soundEnd > this.clock.heardFrame || this.mixer.isActive || this.mixer.holdsFrames
    );
  }

  #play(feeder: DeviceFeeder): void {
    const { clock, mixer, supervisor } = this;
    const { queue } = feeder;
    clock.hasDevice = !supervisor.outage;
    try {
      feeder.measure();
      if (mixer.poll()) feeder.flush();
      if (!this.#fitBuffer(feeder) || queue.device.isOutdated?.()) return supervisor.release();
      if (queue.revision !== this.#reportedRevision) this.#reportStatus(queue);
      const keepsRunning = this.#keepsAwake || this.#mustKeepRunning(queue);
      // Reopen an idle device at the next sound's rate, unless a restart would let it sleep or would
      // shift the echo.
      if (
        !this.#isFormatFixed &&
        !keepsRunning &&
        mixer.preferredVoice &&
        !this.#suits(this.#wantedRate())
      )
        return supervisor.release();
      // If a lost device left part of a paused sound unheard, that part waits for the resume.
      if (!queue.isRunning && !this.#keepsAwake && mixer.isAllPaused) clock.hasDevice = false;
      else feeder.fill(keepsRunning);
    } catch (error) {
      return supervisor.lose(error, 'lost');
    }

    if (queue.hasStalled) {
      const message = `The audio device ${quote(queue.device.spec.name)} has stopped taking audio.`;
      this.#growth.grow(queue.bufferMs);
      // An unplugged card can look just like a stall. Reopening the device tells the two apart.
      supervisor.lose(new WavepipeError('DEVICE_LOST', message));
    } else if (supervisor.outage && (queue.hasMoved || !queue.isRunning)) {
      supervisor.recover();
    }
  }

  /** Makes a pass with no device. Controls still work, and flushed audio is dropped at once. */
  #stepWithoutDevice(): void {
    const { clock, mixer } = this;
    this.#host.readTime(clock);
    const isFlushed = mixer.poll() && mixer.flushFadeFrames() !== CANNOT_FLUSH;
    if (isFlushed || mixer.voices.length === 0) this.#dropUnheard();
  }

  #dropUnheard(): void {
    this.unheard.truncate(0);
    this.mixer.rewind();
  }

  /** The first stream's rate, unless that is too low for good mixing or for most cards. */
  #wantedRate(): number {
    const rate = this.mixer.preferredVoice?.source.format.rate ?? 0;
    return this.supervisor.settings.rate ?? (rate >= 44100 && rate <= 768_000 ? rate : 48000);
  }

  /** Whether opening the device for `rate` would give the rate that it has. */
  #suits(rate: number): boolean {
    return (this.#grantedRates.get(rate) ?? rate) === this.supervisor.status.rate;
  }

  /**
   * Grows the buffer after an underrun or while the device takes nothing, and shrinks it later.
   * Returns false if the device must be reopened to get the room.
   */
  #fitBuffer(feeder: DeviceFeeder): boolean {
    const growth = this.#growth;
    const { queue } = feeder;
    // A device that is only slow to start is not reopened for this. A stall reopens it later.
    if (queue.takeStillPeriod() && growth.grow(queue.bufferMs)) queue.resize(growth.bufferMs);
    if (!feeder.takeUnderrun()) {
      if (growth.shrink()) queue.resize(growth.bufferMs);
      return true;
    }
    this.supervisor.update({ underruns: this.supervisor.status.underruns + 1 });
    return !growth.grow(queue.bufferMs) || queue.resize(growth.bufferMs);
  }

  #reportStatus(queue: DeviceQueue): void {
    const { name, lagFrames, format, precision } = queue.device.spec;
    const latencyMs = Math.round(10 * (queue.bufferMs + (lagFrames * 1000) / format.rate)) / 10;
    this.#reportedRevision = queue.revision;
    this.supervisor.update({ name, latencyMs, precision });
  }

  #forgetDevice(): void {
    this.#grantedRates.clear();
    this.#growth = new BufferGrowth(this.clock);
  }
}
