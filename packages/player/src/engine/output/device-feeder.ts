import type { Workspace } from '@wavepipe/pcm';
import type { OutputDevice } from '../../backends/backend.js';
import type { MixClock, ReadTime } from '../mix/mix-clock.js';
import { CANNOT_CUT, type Mixer } from '../mix/mixer.js';
import { Supply } from '../voice/voice.js';
import { DeviceQueue } from './device-queue.js';
import type { UnheardMix } from './unheard-mix.js';

/** For a sound that is cut between leaving the queue and being heard, and so has asked for none. */
const LAST_MOMENT_FADE_MS = 5;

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
  readonly queue: DeviceQueue;
  /** Set when the device ran dry though there was audio for it. */
  hasUnderrun = false;

  readonly #mix: Mix;
  #hadAudio = false;
  #primingEndsMs = 0;

  constructor(device: OutputDevice, mix: Mix, delayMs = 0) {
    this.#mix = mix;
    this.queue = new DeviceQueue(device, mix, delayMs);
  }

  /** Asks the device how far it has got. */
  measure(): void {
    if (this.queue.measure() && this.#hadAudio && this.#mix.mixer.isActive) this.hasUnderrun = true;
  }

  /**
   * If nobody wants what is in the device, replaces as much as it can with a fade. If the device
   * throws, the mix is left half cut, and the bus drops all of it as it abandons the device.
   */
  cut(): void {
    const { clock, history, mixer } = this.#mix;
    const { queue } = this;
    let fadeFrames = mixer.cutFadeFrames();
    if (fadeFrames === CANNOT_CUT) return;

    let kept = queue.beyondRecall(fadeFrames > 0);
    if (fadeFrames === 0 && kept > 0 && kept < history.length && !history.isSilentAt(kept - 1))
      fadeFrames = clock.framesIn(LAST_MOMENT_FADE_MS);
    if (queue.isRunning) {
      // A fade that outlasts the queue is mixed as usual, and so is as prompt as it can be.
      if (kept + fadeFrames + clock.periodFrames / 4 > history.length) return;
      if (kept + fadeFrames > clock.soundEnd - clock.heardFrame) return;
    }

    const isHeard = queue.isRunning && queue.canFade;
    kept = queue.recall(kept);
    fadeFrames = isHeard ? Math.min(fadeFrames, history.length - kept) : 0;
    history.truncate(kept + fadeFrames);
    history.fadeOut(fadeFrames);
    this.#hadAudio = false;
    // The fade is on its way before anything else is done, to keep the break short.
    if (queue.isRunning || fadeFrames > 0) {
      history.pad(Math.max(queue.missingFrames - fadeFrames, fadeFrames > 0 ? 0 : 1));
      queue.send();
    }
    clock.frame = clock.heardFrame + kept + fadeFrames;
    mixer.rewind();
    clock.frame = clock.heardFrame + history.length;
  }

  /** Tops the device up, starts or stops it as need be, and says when to come back. */
  fill(keepAwake: boolean): void {
    const { clock, history, mixer } = this.#mix;
    const { queue } = this;
    const { tailFrames } = queue.device.spec;
    let supply = mixer.survey();
    if (supply === Supply.Nothing && !keepAwake) {
      if (!queue.isRunning && !this.#hasSound) return;
      if (queue.isRunning && clock.heardFrame >= clock.soundEnd + tailFrames) return this.#stop();
    }

    let mixBelow = this.#mixBelow(supply, keepAwake);
    while (queue.length <= mixBelow) {
      mixer.render(history.append(clock.periodFrames));
      // A recording gets no padding after its last frame.
      if (tailFrames === 0 && !keepAwake && !mixer.isActive) {
        history.truncate(Math.max(clock.soundEnd - clock.heardFrame, history.sent) | 0);
      }
      // A heavy mix must not keep a hungry device waiting. Otherwise one write is the cheaper.
      if (queue.isRunning ? clock.isHeavy || queue.isLow : queue.length > this.#primedFrames)
        queue.send();
      supply = mixer.survey();
      mixBelow = this.#mixBelow(supply, keepAwake);
    }
    if (queue.isRunning || (this.#hasSound && !this.#isPriming(supply))) queue.send();
    if (queue.isRunning) this.#primingEndsMs = 0;
    if (queue.hasJustStarted) this.measure();

    this.#hadAudio = (supply & Supply.Ready) !== 0;
    const napFrames =
      supply === Supply.Ready && !clock.isHeavy ? this.#napFrames : clock.periodFrames;
    clock.wakeWithinFrames(
      Math.min(queue.length - mixBelow + napFrames - clock.periodFrames, napFrames),
    );
    const soundLeft = Math.min(clock.soundEnd - clock.heardFrame, napFrames) | 0;
    if (soundLeft > 0) clock.wakeWithinFrames(soundLeft);
  }

  get #hasSound(): boolean {
    const { clock } = this.#mix;
    return this.queue.length > 0 || clock.soundEnd > clock.heardFrame;
  }

  /** How long it may sleep while every voice has audio. */
  get #napFrames(): number {
    const { periodFrames } = this.#mix.clock;
    const { bufferFrames, reserveFrames } = this.queue;
    const spare = Math.min(bufferFrames >> 1, bufferFrames - reserveFrames - periodFrames);
    return Math.max(Math.min((spare / periodFrames) | 0, MAX_NAP_PERIODS), 1) * periodFrames;
  }

  /** A device starts well with more than this. */
  get #primedFrames(): number {
    return Math.max(this.queue.reserveFrames, this.queue.missingFrames - 1);
  }

  /** Stops the device, which holds nothing but silence. */
  #stop(): void {
    this.#hadAudio = false;
    this.queue.stop();
    this.#mix.mixer.rest();
  }

  /**
   * The next period is mixed once no more than this is queued. Silence cannot be taken back, so it
   * goes in at the last moment: late audio may yet come. Other voices are not put at such risk.
   */
  #mixBelow(supply: Supply, keepAwake: boolean): number {
    const { bufferFrames, reserveFrames, missingFrames, device } = this.queue;
    const full = bufferFrames - this.#mix.clock.periodFrames;
    const half = Math.min(Math.max(bufferFrames >> 1, reserveFrames), full);
    let frames = Math.min(reserveFrames, full);
    if (supply === Supply.Ready) frames = full;
    else if (supply & Supply.Ready || (supply === Supply.Nothing && keepAwake)) frames = half;
    else if (supply === Supply.Short && this.#isPriming(supply)) return 0;
    else if (supply === Supply.Nothing && device.spec.tailFrames === 0) return -1;
    return Math.max(frames, missingFrames - 1);
  }

  /** A device with a large reserve starts only when that is filled, or has had time to be. */
  #isPriming(supply: Supply): boolean {
    const { clock } = this.#mix;
    if (this.queue.isRunning || supply !== Supply.Short || this.queue.length === 0) return false;
    this.#primingEndsMs ||= clock.nowMs + (this.#primedFrames * 1000) / clock.rate;
    return clock.nowMs < this.#primingEndsMs;
  }
}
