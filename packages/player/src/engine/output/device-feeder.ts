import { type Address, bytesPerFrame, encodingIndex, FLOAT, type Workspace } from '@wavepipe/pcm';
import { type OutputDevice, Reading } from '../../backends/backend.js';
import type { MixClock, ReadTime } from '../mix/mix-clock.js';
import { CANNOT_CUT, type Mixer } from '../mix/mixer.js';
import { Supply } from '../voice/voice.js';
import type { UnheardMix } from './unheard-mix.js';

/** A device that has not moved for this long is not taken to be moving: an exact one, or another. */
const EXACT_STILL_MS = 8;
const STILL_MS = 40;

/** Past its buffer, a device that has been moving may rest this long before it has stalled. */
const STALL_MS = 150;
/** One that has just been started gets longer. Bluetooth can need a second. */
const START_STALL_MS = 2000;

const MAX_FADE_WAIT_MS = 60;

/** Waking costs more than mixing, so a buffer with room to spare is topped up less often. */
const MAX_NAP_PERIODS = 5;

export interface Mix {
  readonly workspace: Workspace;
  readonly clock: MixClock;
  readonly readTime: ReadTime;
  readonly mixer: Mixer;
  readonly history: UnheardMix;
}

/** Keeps one open device fed: when to mix, when to wait, when to pad and when to stop. */
export class DeviceFeeder {
  readonly device: OutputDevice;
  isRunning = false;
  /** Set when the device ran dry though there was audio for it. */
  hasUnderrun = false;
  /** Whether the device has played something since it was last started. */
  hasMoved = false;

  readonly #mix: Mix;
  readonly #encoding: number;
  readonly #encoded: Address;
  /** How long it may sleep while every voice has audio. */
  readonly #napFrames: number;
  #view: Uint8Array = new Uint8Array(0);
  readonly #reading = new Reading();
  #hadAudio = false;
  #movedAtMs = 0;
  #primingEndsMs = 0;

  constructor(device: OutputDevice, mix: Mix) {
    this.device = device;
    this.#mix = mix;
    this.#encoding = encodingIndex(device.spec.format.encoding);
    this.#encoded = mix.workspace.allocate(
      mix.clock.periodFrames * bytesPerFrame(device.spec.format),
    );
    const spare = device.spec.isExact
      ? device.spec.bufferFrames >> 1
      : (device.spec.bufferFrames - device.spec.reserveFrames) >> 1;
    const periods = Math.min(Math.floor(spare / mix.clock.periodFrames), MAX_NAP_PERIODS);
    this.#napFrames = Math.max(periods, 1) * mix.clock.periodFrames;
    mix.clock.bufferFrames = device.spec.bufferFrames;
    mix.history.fit();
  }

  get hasStalled(): boolean {
    const { nowMs, rate, bufferFrames } = this.#mix.clock;
    const limitMs = this.hasMoved ? STALL_MS + (bufferFrames * 1000) / rate : START_STALL_MS;
    return this.isRunning && nowMs - this.#movedAtMs > limitMs;
  }

  /** Asks the device how far it has got. */
  measure(): void {
    const { clock, history, mixer, readTime } = this.#mix;
    if (!this.isRunning) return readTime(clock);
    const reading = this.#reading;
    readTime(reading);
    reading.frames = reading.ageMs = 0;
    reading.hasBroken = false;
    this.device.poll(reading);
    // Read again, as a count that is dated too early would put the position ahead.
    readTime(clock);

    if (reading.hasBroken && this.#hadAudio && mixer.isActive) this.hasUnderrun = true;
    const heard = (history.sent - reading.frames) | 0;
    if (heard > 0) {
      history.retire(heard);
      this.hasMoved = true;
    }
    if (heard > 0 || history.sent === 0) this.#movedAtMs = clock.nowMs;
    clock.isMoving =
      clock.nowMs - this.#movedAtMs < (this.device.spec.isExact ? EXACT_STILL_MS : STILL_MS);
  }

  /** If nobody wants what is in the device, replaces it with a fade from the frame being heard. */
  cut(): void {
    const { clock, history, mixer } = this.#mix;
    let fadeFrames = mixer.cutFadeFrames();
    if (fadeFrames === CANNOT_CUT) return;
    // A fade that outlasts the buffer is mixed as usual, and so is as prompt as it can be.
    if (this.isRunning && fadeFrames + clock.periodFrames / 4 > history.length) return;
    if (this.isRunning && fadeFrames > clock.soundEnd - clock.heardFrame) return;
    if (this.isRunning && !this.device.spec.isExact && fadeFrames > 0) {
      // A fade replayed from a rough position would stutter. A short wait is better, and a long one worse.
      if (history.length < clock.framesIn(MAX_FADE_WAIT_MS)) return;
      fadeFrames = 0;
    }

    const wasRunning = this.isRunning;
    this.measure();
    this.#halt();
    history.truncate(wasRunning ? Math.min(fadeFrames, history.length) : 0);
    history.fadeOut();
    const frames = history.length;
    if (frames > 0) this.#start();
    // The fade is on its way before anything else is done, to keep the break short.
    clock.frame = clock.heardFrame + frames;
    mixer.rewind();
    clock.frame = clock.heardFrame + history.length;
  }

  /** Tops the device up, starts or stops it as need be, and says when to come back. */
  fill(keepAwake: boolean): void {
    const { clock, history, mixer } = this.#mix;
    const { device } = this;
    let supply = mixer.survey();
    if (!this.isRunning && history.length === 0 && supply === Supply.Nothing && !keepAwake) return;
    if (supply === Supply.Nothing && !keepAwake && this.#isPlayedOut()) return this.stop();
    const wasRunning = this.isRunning;
    if (wasRunning) this.#send();

    let mixBelow = this.#mixBelow(supply, keepAwake);
    while (history.length <= mixBelow) {
      mixer.render(history.append(clock.periodFrames));
      // A recording gets no padding after its last frame.
      if (device.spec.tailFrames === 0 && !keepAwake && !mixer.isActive) {
        history.truncate(Math.max(clock.soundEnd - clock.heardFrame, history.sent) | 0);
      }
      if (this.isRunning) this.#send();
      else if (history.length > device.spec.reserveFrames) this.#start();
      supply = mixer.survey();
      mixBelow = this.#mixBelow(supply, keepAwake);
    }
    if (!this.isRunning && history.length > 0 && !this.#isPriming(supply)) this.#start();
    if (this.isRunning && !wasRunning) this.measure();

    this.#hadAudio = (supply & Supply.Ready) !== 0;
    const napFrames = supply === Supply.Ready ? this.#napFrames : clock.periodFrames;
    clock.wakeWithinFrames(
      Math.min(history.length - mixBelow + napFrames - clock.periodFrames, napFrames),
    );
    const soundLeft = Math.min(clock.soundEnd - clock.heardFrame, napFrames) | 0;
    if (soundLeft > 0) clock.wakeWithinFrames(soundLeft);
  }

  /** Stops the device, which holds nothing but silence. */
  stop(): void {
    this.#halt();
    this.#mix.history.truncate(0);
    this.#mix.mixer.rest();
  }

  /** Lets go of the device, which the caller closes. What it has not played stays in the history. */
  detach(): void {
    const { clock, history, workspace } = this.#mix;
    history.sent = 0;
    history.truncate(Math.max(clock.soundEnd - clock.heardFrame, 0) | 0);
    clock.hasDevice = clock.isMoving = false;
    workspace.free(this.#encoded);
  }

  #isPlayedOut(): boolean {
    const { clock } = this.#mix;
    return this.isRunning && clock.heardFrame >= clock.soundEnd + this.device.spec.tailFrames;
  }

  /**
   * The next period is mixed once no more than this is unheard. Silence cannot be taken back, so it
   * goes in at the last moment: late audio may yet come. Other voices are not put at such risk.
   */
  #mixBelow(supply: Supply, keepAwake: boolean): number {
    const { bufferFrames, reserveFrames, tailFrames } = this.device.spec;
    const full = bufferFrames - this.#mix.clock.periodFrames;
    const half = Math.min(Math.max(bufferFrames >> 1, reserveFrames), full);
    if (supply === Supply.Ready) return full;
    if (supply & Supply.Ready) return half;
    if (supply === Supply.Short) return this.#isPriming(supply) ? 0 : Math.min(reserveFrames, full);
    return keepAwake ? half : tailFrames === 0 ? -1 : Math.min(reserveFrames, full);
  }

  /** A device with a large reserve starts only when that is filled, or has had time to be. */
  #isPriming(supply: Supply): boolean {
    const { clock, history } = this.#mix;
    if (this.isRunning || supply !== Supply.Short || history.length === 0) return false;
    this.#primingEndsMs ||= clock.nowMs + (this.device.spec.reserveFrames * 1000) / clock.rate;
    return clock.nowMs < this.#primingEndsMs;
  }

  #start(): void {
    const { clock, history } = this.#mix;
    // PortAudio does not start an ALSA device until it has a whole period.
    const missing = this.device.spec.tailFrames > 0 ? clock.periodFrames - history.length : 0;
    if (missing > 0) {
      history.append(missing);
      clock.frame += missing;
    }
    this.isRunning = true;
    this.hasMoved = false;
    this.#movedAtMs = clock.nowMs;
    this.#primingEndsMs = 0;
    this.#send();
  }

  #halt(): void {
    this.isRunning = this.#hadAudio = this.#mix.clock.isMoving = false;
    this.#mix.history.sent = 0;
    this.device.abort();
  }

  #send(): void {
    const { clock, history, workspace } = this.#mix;
    // A view empties when the memory under it grows.
    if (this.#view.length === 0) this.#view = workspace.bytes.subarray(this.#encoded);
    while (history.sent < history.length) {
      const frames = Math.min(history.length - history.sent, clock.periodFrames);
      // After a change of device, the history can be longer than the new one's buffer.
      if (history.sent + frames > this.device.spec.bufferFrames) return;
      const from = history.addressAt(history.sent);
      workspace.kernels.transcode(
        this.#encoded,
        this.#encoding,
        from,
        FLOAT,
        frames * clock.channels,
      );
      this.device.write(this.#view, frames);
      history.sent += frames;
    }
  }
}
