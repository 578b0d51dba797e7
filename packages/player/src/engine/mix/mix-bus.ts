import { isDeepStrictEqual } from 'node:util';
import {
  type DeviceState,
  type DeviceStatus,
  quote,
  toWavepipeError,
  WavepipeError,
} from '@wavepipe/core';
import type { Workspace } from '@wavepipe/pcm';
import type { Device } from '../../backends/backend.js';
import { ConvertingDevice } from '../../backends/converting-device.js';
import type { OutputSettings } from '../../shared/mail.js';
import { type Mix, DeviceFeeder } from '../output/device-feeder.js';
import { DeviceSupervisor, type Platform } from '../output/device-supervisor.js';
import { UnheardMix } from '../output/unheard-mix.js';
import type { Voice } from '../voice/voice.js';
import { FOR_EVER_MS, MixClock, type ReadTime } from './mix-clock.js';
import { CANNOT_CUT, Mixer } from './mixer.js';
import { excessVoices } from './overload.js';

/** A device is let go this long after its last stream has closed. */
const RELEASE_MS = 5000;
const RETRY_MS = 200;

export interface MixBusHost extends Platform {
  readonly workspace: Workspace;
  readonly readTime: ReadTime;
  onStatus(status: DeviceStatus): void;
  /** The host must remove the voice. */
  onVoiceFailed(voice: Voice, error: WavepipeError): void;
}

/** One mix and the device that it goes to, through openings, losses, switches and idleness. */
export class MixBus {
  readonly clock = new MixClock();
  readonly mixer: Mixer;

  readonly #host: MixBusHost;
  readonly #mix: Mix;
  readonly #keeper: DeviceSupervisor;
  #feeder: DeviceFeeder | undefined;
  #phase: 'closed' | 'opening' | 'open' | 'disposed' = 'closed';
  #hasOpened = false;
  /** Why the streams are waiting, and since when. */
  #trouble: WavepipeError | undefined;
  #troubleSinceMs = 0;
  #retryAtMs = 0;
  #usedAtMs = 0;
  readonly #openWaiters: ((error?: WavepipeError) => void)[] = [];
  #onClosed: (() => void) | undefined;

  constructor(settings: OutputSettings, host: MixBusHost) {
    const { workspace, readTime } = host;
    const { clock } = this;
    this.mixer = new Mixer(workspace, clock);
    this.#host = host;
    this.#mix = {
      workspace,
      readTime,
      clock,
      mixer: this.mixer,
      history: new UnheardMix(workspace, clock),
    };
    this.#keeper = new DeviceSupervisor(settings, host, (status) => host.onStatus(status));
  }

  get needsEventLoop(): boolean {
    return this.#phase === 'opening' || this.#phase === 'disposed' || this.#keeper.needsEventLoop;
  }

  /** Sleeps on the running device, if it has a way. Says whether it did. */
  wait(ms: number): boolean {
    const feeder = this.#feeder;
    if (!feeder?.isRunning || !feeder.device.wait) return false;
    try {
      feeder.device.wait(ms);
    } catch (error) {
      this.#lose(error, 'lost');
    }
    return true;
  }

  /** Moves to other settings. Sound goes on from the frame last heard. */
  configure(settings: OutputSettings): void {
    if (isDeepStrictEqual(settings, this.#keeper.settings)) return;
    this.#measureQuietly();
    this.#release();
    this.#keeper.configure(settings);
    this.#keeper.setState('closed');
    this.#retryAtMs = 0;
    this.#hasOpened = this.mixer.voices.length > 0;
  }

  /** Calls back when the device is open, or when the next try at opening it has failed. */
  whenOpen(callback: (error?: WavepipeError) => void): void {
    if (this.#feeder) callback();
    else this.#openWaiters.push(callback);
    this.#retryAtMs = 0;
  }

  /** Plays out the tail, lets go of everything, and calls back. The voices have been removed. */
  close(callback: () => void): void {
    this.#onClosed = callback;
  }

  /** One pass. Says whether any handle has news; the clock says how long to sleep. */
  step(): boolean {
    const { clock, mixer } = this;
    clock.sleepMs = FOR_EVER_MS;
    if (this.#feeder) this.#play(this.#feeder);
    else this.#standBy();
    this.#manage();
    return mixer.publish();
  }

  get #keepsAwake(): boolean {
    return this.#keeper.settings.keepAwake && !this.#onClosed;
  }

  /** Whether sound that is under way depends on the mix's present format. */
  get #isPinned(): boolean {
    return (
      this.clock.soundEnd > this.clock.heardFrame || this.mixer.isActive || this.mixer.holdsFrames
    );
  }

  #play(feeder: DeviceFeeder): void {
    const { clock, mixer } = this;
    clock.hasDevice = !this.#trouble;
    try {
      feeder.measure();
      if (mixer.poll()) feeder.cut();
      this.#shed();
      if (feeder.hasUnderrun) {
        feeder.hasUnderrun = false;
        if (this.#keeper.noteUnderrun()) return this.#release();
      }
      // A device that is kept awake is not restarted for a rate, which would let it doze off.
      if (
        !this.#isPinned &&
        !this.#keepsAwake &&
        mixer.lead &&
        !this.#keeper.suits(this.#wantedRate())
      ) {
        return this.#release();
      }
      feeder.fill(this.#keepsAwake);
    } catch (error) {
      this.#measureQuietly();
      return this.#lose(error, 'lost');
    }

    if (feeder.hasStalled) {
      const message = `The audio device ${quote(feeder.device.name)} has stopped taking audio.`;
      // An unplugged card can look just like this. Opening it again tells the two apart.
      this.#lose(new WavepipeError('DEVICE_LOST', message));
      this.#retryAtMs = 0;
    } else if (this.#trouble && (feeder.hasMoved || !feeder.isRunning)) {
      this.#recover();
    }
  }

  #shed(): void {
    const excess = excessVoices(this.mixer.voices);
    if (!excess) return;
    const error = new WavepipeError(
      'LIMIT_EXCEEDED',
      'More streams are sounding than can be mixed in time, which is past the limit maxMixLoad.',
    );
    for (const voice of excess) this.#host.onVoiceFailed(voice, error);
  }

  #recover(): void {
    this.#trouble = undefined;
    this.#keeper.setState('open');
  }

  /** With no device, controls still work, and sound that is cut does not wait to be replayed. */
  #standBy(): void {
    const { clock, mixer, history, readTime } = this.#mix;
    readTime(clock);
    const isCut = mixer.poll() && mixer.cutFadeFrames() !== CANNOT_CUT;
    if (!isCut && mixer.voices.length > 0) return;
    history.truncate(0);
    mixer.rewind();
  }

  #manage(): void {
    const { clock, mixer } = this;
    if (this.#phase === 'disposed') return;
    const isWanted = mixer.voices.length > 0 || this.#keepsAwake || this.#openWaiters.length > 0;
    if (isWanted) this.#usedAtMs = clock.nowMs;

    if (
      this.#trouble &&
      clock.nowMs - this.#troubleSinceMs >= this.#keeper.settings.deviceTimeoutMs
    ) {
      const seconds = this.#keeper.settings.deviceTimeoutMs / 1000;
      const message = `${this.#trouble.message} It did not come back within ${seconds} s.`;
      this.#giveUp(
        new WavepipeError(
          this.#trouble.code === 'DEVICE_BUSY' ? 'DEVICE_BUSY' : 'DEVICE_LOST',
          message,
        ),
      );
    } else if (this.#phase === 'closed' && isWanted) {
      if (clock.nowMs >= this.#retryAtMs) this.#open();
      else clock.wakeWithin(Math.ceil(this.#retryAtMs - clock.nowMs));
    } else if (
      !isWanted &&
      this.#phase !== 'opening' &&
      (!this.#feeder?.isRunning || this.#trouble)
    ) {
      this.#idle();
    }
  }

  #idle(): void {
    const leftMs = this.#usedAtMs + RELEASE_MS - this.clock.nowMs;
    if (this.#feeder && leftMs > 0 && !this.#onClosed && !this.#trouble) {
      return this.clock.wakeWithin(Math.ceil(leftMs));
    }
    if (this.#keeper.state !== 'closed') this.#keeper.setState('closed');
    this.#release();
    this.#keeper.forget();
    this.#trouble = undefined;
    if (!this.#onClosed) return;
    this.#phase = 'disposed';
    this.mixer.free();
    this.#mix.history.free();
    void this.#keeper.dispose().then(this.#onClosed);
  }

  /** The first stream's rate, unless that is too low for good mixing or for most cards. */
  #wantedRate(): number {
    const rate = this.mixer.lead?.settings.format.rate ?? 0;
    return this.#keeper.settings.rate ?? (rate >= 44100 && rate <= 768_000 ? rate : 48000);
  }

  #open(): void {
    const { clock, mixer } = this;
    const { settings } = this.#keeper;
    const rate = this.#isPinned ? clock.rate : this.#wantedRate();
    this.#phase = 'opening';
    this.#keeper.open(rate, settings.channels ?? 2, mixer.lead?.settings.format.encoding).then(
      (device) => {
        this.#phase = 'closed';
        if (settings === this.#keeper.settings) this.#adopt(device);
        else this.#keeper.close(device);
      },
      (error: WavepipeError) => {
        this.#phase = 'closed';
        if (settings !== this.#keeper.settings) return;
        for (const callback of this.#openWaiters.splice(0)) callback(error);
        // A device that has never been there is a mistake to report, not an absence to wait out.
        if (error.code === 'DEVICE_BUSY') this.#lose(error, 'busy');
        else if (this.#hasOpened && error.code !== 'NO_BACKEND') this.#lose(error, 'lost');
        else this.#giveUp(error);
      },
    );
  }

  #adopt(opened: Device): void {
    const { clock } = this;
    const { rate, channels } = opened.format;
    let device = opened;
    if (!this.#isPinned) {
      this.#mix.history.truncate(0);
      this.mixer.setFormat(rate, channels, opened.periodFrames);
    } else if (
      rate !== clock.rate ||
      channels !== clock.channels ||
      opened.periodFrames < clock.periodFrames
    ) {
      device = new ConvertingDevice(opened, clock.rate, clock.channels, clock.periodFrames);
    }
    this.#feeder = new DeviceFeeder(device, this.#mix);
    this.#phase = 'open';
    this.#hasOpened = true;
    if (this.#trouble && this.#keeper.state === 'open')
      this.#keeper.setState('stalled', this.#trouble.message);
    // After trouble, only sound that moves again counts as a recovery.
    if (!this.#trouble) this.#recover();
    for (const callback of this.#openWaiters.splice(0)) callback();
  }

  /** A last look at a device that may have gone, to know the frame last heard. */
  #measureQuietly(): void {
    try {
      this.#feeder?.measure();
    } catch {
      // The position before this one stands.
    }
  }

  #release(): void {
    const feeder = this.#feeder;
    if (!feeder) return;
    this.#feeder = undefined;
    this.#phase = 'closed';
    feeder.detach();
    this.#keeper.close(feeder.device);
  }

  #lose(cause: unknown, state?: DeviceState): void {
    const error = toWavepipeError(cause, 'DEVICE_LOST');
    if (!this.#trouble) {
      this.#trouble = error;
      this.#troubleSinceMs = this.clock.nowMs;
    }
    if (state && state !== this.#keeper.state) this.#keeper.setState(state, error.message);
    this.#release();
    this.#retryAtMs = this.clock.nowMs + RETRY_MS;
  }

  #giveUp(error: WavepipeError): void {
    this.#release();
    this.#trouble = undefined;
    this.#hasOpened = false;
    this.#retryAtMs = this.#keepsAwake ? this.clock.nowMs + 5 * RETRY_MS : 0;
    this.#keeper.setState('closed', error.message);
    for (const voice of this.mixer.voices.slice()) this.#host.onVoiceFailed(voice, error);
    this.clock.wakeWithin(1);
  }
}
