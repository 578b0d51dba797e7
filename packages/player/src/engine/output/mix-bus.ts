import { type DeviceStatus, quote, WavepipeError } from '@wavepipe/core';
import type { Backend, OutputDevice } from '../../backends/backend.js';
import { ConvertingDevice } from '../../backends/converting-device.js';
import type { OutputSettings } from '../../shared/mail.js';
import type { BusHost } from '../bus.js';
import { DeviceSupervisor, type DeviceUser } from '../device-supervisor.js';
import { FOR_EVER_MS, MixClock } from '../mix/mix-clock.js';
import { CANNOT_CUT, Mixer } from '../mix/mixer.js';
import { BufferGrowth } from './buffer-growth.js';
import { DeviceFeeder, type Mix } from './device-feeder.js';
import type { DeviceQueue } from './device-queue.js';
import { UnheardMix } from './unheard-mix.js';

/** The settings that a device takes only as it opens. */
const OPENING_SETTINGS = ['latencyMs', 'rate', 'channels', 'encoding', 'outputDelayMs'] as const;

/** One output's mix, and its way to whichever device the supervisor has open. */
export class MixBus implements DeviceUser<OutputDevice, OutputSettings> {
  readonly clock = new MixClock();
  readonly mixer: Mixer;
  readonly unheard: UnheardMix;
  readonly supervisor: DeviceSupervisor<OutputDevice, OutputSettings>;
  readonly lingerMs = 5000;
  /** How many recordings have this output's echo taken out of them. */
  echoReaders = 0;

  readonly #host: BusHost;
  readonly #mix: Mix;
  #feeder: DeviceFeeder | undefined;
  #growth = new BufferGrowth(this.clock);
  /** The rate that the device gave for each rate that was asked of it. */
  readonly #answers = new Map<number, number>();

  constructor(settings: OutputSettings, host: BusHost) {
    const { workspace, readTime } = host;
    const { clock } = this;
    this.mixer = new Mixer(workspace, clock, readTime, host.onFailed);
    this.unheard = new UnheardMix(workspace, clock);
    this.#host = host;
    this.#mix = { workspace, readTime, clock, mixer: this.mixer, history: this.unheard };
    this.supervisor = new DeviceSupervisor(settings, host, this);
  }

  get wantsDevice(): boolean {
    return this.mixer.voices.length > 0 || this.#keepsAwake;
  }

  get isRunning(): boolean {
    return this.#feeder?.queue.isRunning === true;
  }

  /** Takes other settings for the same device. Sound goes on from the frame last heard. */
  configure(settings: OutputSettings): void {
    const { supervisor } = this;
    const before = supervisor.settings;
    supervisor.settings = { ...settings, backend: before.backend, device: before.device };
    if (OPENING_SETTINGS.some((name) => settings[name] !== before[name])) supervisor.release();
  }

  /** One pass. Says whether any handle has news; the clock says how long to sleep. */
  step(): boolean {
    this.clock.sleepMs = FOR_EVER_MS;
    if (this.#feeder) this.#play(this.#feeder);
    else this.#standBy();
    this.supervisor.manage();
    return this.mixer.publish();
  }

  free(): void {
    this.mixer.free();
    this.unheard.free();
  }

  async open(backend: Backend, settings: OutputSettings): Promise<OutputDevice> {
    const rate = this.#isPinned ? this.clock.rate : this.#wantedRate();
    const isSwitch = settings !== this.supervisor.settings;
    const device = await backend.open({
      name: settings.device,
      rates: [rate, 48000],
      channels: settings.channels ?? 2,
      latencyMs: Math.max(
        settings.latencyMs ?? backend.defaultLatencyMs,
        isSwitch ? 0 : this.#growth.bufferMs,
      ),
      fixedRate: settings.rate,
      fixedEncoding: settings.encoding,
      sourceEncoding: this.mixer.lead?.settings.format.encoding,
    });
    if (isSwitch) this.#forgetDevice();
    this.#answers.set(rate, device.spec.format.rate);
    return device;
  }

  adopt(opened: OutputDevice): void {
    const { clock } = this;
    const { format, periodFrames } = opened.spec;
    const { rate, channels } = format;
    let device = opened;
    if (!this.#isPinned) {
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
    this.#describe(this.#feeder.queue);
  }

  abandon(): void {
    try {
      // A last look, to know the frame last heard.
      this.#feeder?.measure();
    } catch {
      // The device has gone, and the position before this one stands.
    }
    this.#feeder?.queue.detach();
    this.#feeder = undefined;
    // A cut may be half made, or its fade unheard. The next device must play none of that.
    if (this.mixer.cutFadeFrames() !== CANNOT_CUT) this.#dropUnheard();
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
   * A server that works in cycles starts each sound a millisecond or two from where it says, and an
   * echo canceller would have to learn the room again. While it runs on, nothing shifts.
   */
  #keepsInStep({ isRunning, device }: DeviceQueue): boolean {
    const hasCycles = device.takeBack !== undefined && device.spec.startFrames > 0;
    return this.echoReaders > 0 && isRunning && hasCycles && !this.supervisor.isClosing;
  }

  /** Whether sound that is under way depends on the mix's present format. */
  get #isPinned(): boolean {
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
      if (mixer.poll()) feeder.cut();
      if (!this.#fitBuffer(feeder) || queue.device.isOutdated?.()) return supervisor.release();
      if (queue.hasChanged) this.#describe(queue);
      // A device that is kept awake is not restarted for a rate, which would let it doze off.
      if (!this.#isPinned && !this.#keepsAwake && mixer.lead && !this.#suits(this.#wantedRate()))
        return supervisor.release();
      // What a lost device left unheard of a pause that has been answered waits for the resume.
      if (!queue.isRunning && !this.#keepsAwake && mixer.isAllPaused) clock.hasDevice = false;
      else feeder.fill(this.#keepsAwake || this.#keepsInStep(queue));
    } catch (error) {
      return supervisor.lose(error, 'lost');
    }

    if (queue.hasStalled) {
      const message = `The audio device ${quote(queue.device.spec.name)} has stopped taking audio.`;
      // An unplugged card can look just like this. Opening it again tells the two apart.
      supervisor.lose(new WavepipeError('DEVICE_LOST', message));
    } else if (supervisor.outage && (queue.hasMoved || !queue.isRunning)) {
      supervisor.recover();
    }
  }

  /** With no device, controls still work, and sound that is cut does not wait to be replayed. */
  #standBy(): void {
    const { clock, mixer } = this;
    this.#host.readTime(clock);
    const isCut = mixer.poll() && mixer.cutFadeFrames() !== CANNOT_CUT;
    if (isCut || mixer.voices.length === 0) this.#dropUnheard();
  }

  #dropUnheard(): void {
    this.unheard.truncate(0);
    this.mixer.rewind();
  }

  /** The first stream's rate, unless that is too low for good mixing or for most cards. */
  #wantedRate(): number {
    const rate = this.mixer.lead?.settings.format.rate ?? 0;
    return this.supervisor.settings.rate ?? (rate >= 44100 && rate <= 768_000 ? rate : 48000);
  }

  /** Whether opening the device for `rate` would give the rate that it has. */
  #suits(rate: number): boolean {
    return (this.#answers.get(rate) ?? rate) === this.supervisor.status.rate;
  }

  /** Grows the buffer after an underrun, and shrinks it later. Says whether the device has the room. */
  #fitBuffer(feeder: DeviceFeeder): boolean {
    const growth = this.#growth;
    const { queue } = feeder;
    if (!feeder.hasUnderrun) {
      if (growth.shrink()) queue.resize(growth.bufferMs);
      return true;
    }
    feeder.hasUnderrun = false;
    this.supervisor.update({ underruns: this.supervisor.status.underruns + 1 });
    return !growth.grow(queue.bufferMs) || queue.resize(growth.bufferMs);
  }

  #describe(queue: DeviceQueue): void {
    const { name, lagFrames, format, precision } = queue.device.spec;
    const latencyMs = Math.round(10 * (queue.bufferMs + (lagFrames * 1000) / format.rate)) / 10;
    queue.hasChanged = false;
    this.supervisor.update({ name, latencyMs, precision });
  }

  #forgetDevice(): void {
    this.#answers.clear();
    this.#growth = new BufferGrowth(this.clock);
  }
}
