import type { OutputDevice } from '../../backends/backend.js';
import { CANNOT_FLUSH } from '../mix/mixer.js';
import { Supply } from '../voice/voice.js';
import { DeviceQueue } from './device-queue.js';
import type { OutputMix } from './output-mix.js';

/**
 * The fade for a sound that is flushed while its only unheard frames are past the device's queue.
 * Its voice has finished, and so asks for no fade.
 */
const LAST_MOMENT_FADE_MS = 5;

/**
 * Waking costs more than mixing, so a large buffer is refilled only every few periods, up to this
 * many.
 */
const MAX_SLEEP_PERIODS = 5;

/**
 * Feeds one open device. It decides when to mix, when to sleep, when to add silence and when to
 * stop.
 */
export class DeviceFeeder {
  readonly queue: DeviceQueue;

  readonly #mix: OutputMix;
  /** Whether a voice had audio at the last `fill`. Without any, running dry is not an underrun. */
  #hadAudio = false;
  #hasUnderrun = false;
  #primingEndsMs = 0;

  constructor(device: OutputDevice, mix: OutputMix, delayMs = 0) {
    this.#mix = mix;
    this.queue = new DeviceQueue(device, mix, delayMs);
  }

  /** Polls the device's progress, and notes an underrun. */
  measure(): void {
    if (this.queue.measure() && this.#hadAudio && this.#mix.mixer.isActive)
      this.#hasUnderrun = true;
  }

  /** Returns true if the device has underrun since the last call, although there was audio for it. */
  takeUnderrun(): boolean {
    const hasUnderrun = this.#hasUnderrun;
    this.#hasUnderrun = false;
    return hasUnderrun;
  }

  /**
   * If all of the unheard sound is being flushed, rewinds the device as far as it allows and sends
   * a fade instead. If the device throws partway, the bus drops the whole unheard mix.
   */
  flush(): void {
    const { clock, unheard, mixer } = this.#mix;
    const { queue } = this;
    let fadeFrames = mixer.flushFadeFrames();
    if (fadeFrames === CANNOT_FLUSH) return;

    let kept = queue.committedFrames(fadeFrames > 0);
    if (fadeFrames === 0 && kept > 0 && kept < unheard.length && !unheard.isSilentAt(kept - 1))
      fadeFrames = clock.framesIn(LAST_MOMENT_FADE_MS);
    if (queue.isRunning) {
      // If the fade would outlast the queued audio, mixing it in as usual is just as prompt.
      if (kept + fadeFrames + clock.periodFrames / 4 > unheard.length) return;
      if (kept + fadeFrames > clock.soundEnd - clock.heardFrame) return;
    }

    const isHeard = queue.isRunning && queue.canFade;
    kept = queue.rewind(kept);
    fadeFrames = isHeard ? Math.min(fadeFrames, unheard.length - kept) : 0;
    unheard.truncate(kept + fadeFrames);
    unheard.fadeOut(fadeFrames);
    this.#hadAudio = false;
    // Send the fade before rewinding the voices, to keep the device's gap short.
    if (queue.isRunning || fadeFrames > 0) {
      unheard.append(Math.max(queue.missingFrames - fadeFrames, fadeFrames > 0 ? 0 : 1));
      queue.send();
    }
    // The voices rewind to the end of the fade, so the clock passes the silence after it only now.
    mixer.rewind();
    unheard.commit();
  }

  /**
   * Mixes until the device's buffer is full, starts or stops the device, and sets the next wake-up.
   */
  fill(keepAwake: boolean): void {
    const { clock, unheard, mixer } = this.#mix;
    const { queue } = this;
    const { tailFrames, omitsPadding } = queue.device.spec;
    let supply = mixer.prepare();
    if (supply === Supply.Nothing && !keepAwake) {
      if (!queue.isRunning && !this.#hasSound) return;
      if (queue.isRunning && clock.heardFrame >= clock.soundEnd + tailFrames) return this.#stop();
    }

    let mixBelow = this.#mixBelow(supply, keepAwake);
    while (queue.length <= mixBelow) {
      mixer.render(unheard.append(clock.periodFrames));
      unheard.commit();
      // Drop the silence that fills up the last period, so that a file ends at its sound's last
      // frame.
      if (omitsPadding && !keepAwake && !mixer.isActive) {
        unheard.truncate(Math.max(clock.soundEnd - clock.heardFrame, unheard.sent) | 0);
      }
      // Send each period at once if mixing is slow or the device is about to underrun. Otherwise
      // one write after the loop is cheaper.
      if (queue.isRunning ? clock.isHeavy || queue.isLow : queue.length > this.#primedFrames)
        queue.send();
      supply = mixer.prepare();
      mixBelow = this.#mixBelow(supply, keepAwake);
    }
    if (queue.isRunning || (this.#hasSound && !this.#isPriming(supply))) queue.send();
    if (queue.isRunning) this.#primingEndsMs = 0;
    if (queue.phase === 'started') this.measure();

    this.#hadAudio = (supply & Supply.Ready) !== 0;
    const sleepFrames =
      supply === Supply.Ready && !clock.isHeavy ? this.#sleepFrames : clock.periodFrames;
    clock.wakeWithinFrames(
      Math.min(queue.length - mixBelow + sleepFrames - clock.periodFrames, sleepFrames),
    );
    const soundLeft = Math.min(clock.soundEnd - clock.heardFrame, sleepFrames) | 0;
    if (soundLeft > 0) clock.wakeWithinFrames(soundLeft);
  }

  get #hasSound(): boolean {
    const { clock } = this.#mix;
    return this.queue.length > 0 || clock.soundEnd > clock.heardFrame;
  }

  /** How long the audio thread may sleep while every voice has audio, in frames. */
  get #sleepFrames(): number {
    const { periodFrames } = this.#mix.clock;
    const { bufferFrames, reserveFrames } = this.queue;
    const spare = Math.min(bufferFrames >> 1, bufferFrames - reserveFrames - periodFrames);
    return Math.max(Math.min((spare / periodFrames) | 0, MAX_SLEEP_PERIODS), 1) * periodFrames;
  }

  /** With more than this queued, a device can start without an immediate underrun. */
  get #primedFrames(): number {
    return Math.max(this.queue.reserveFrames, this.queue.missingFrames - 1);
  }

  /** Stops the device, which holds nothing but silence. */
  #stop(): void {
    this.#hadAudio = false;
    this.queue.stop();
    this.#mix.mixer.reset();
  }

  /**
   * The queue length at or below which the next period is mixed. Silence cannot be taken back, so a
   * voice that is short of audio is mixed as late as possible, in case its audio still arrives. If
   * other voices have audio, the buffer is kept half full for their sake.
   */
  #mixBelow(supply: Supply, keepAwake: boolean): number {
    const { bufferFrames, reserveFrames, missingFrames, isStill, device } = this.queue;
    const full = bufferFrames - this.#mix.clock.periodFrames;
    const half = Math.min(Math.max(bufferFrames >> 1, reserveFrames), full);
    let frames = Math.min(reserveFrames, full);
    if (supply === Supply.Ready) frames = full;
    else if (supply & Supply.Ready || (supply === Supply.Nothing && keepAwake)) frames = half;
    else if (supply === Supply.Short && this.#isPriming(supply)) return 0;
    else if (supply === Supply.Nothing && device.spec.omitsPadding) return -1;
    return Math.max(isStill ? full : frames, missingFrames - 1);
  }

  /**
   * Whether a stopped device should wait for more audio before it starts. It waits no longer than
   * `#primedFrames` take to play.
   */
  #isPriming(supply: Supply): boolean {
    const { clock } = this.#mix;
    if (this.queue.isRunning || supply !== Supply.Short || this.queue.length === 0) return false;
    this.#primingEndsMs ||= clock.nowMs + (this.#primedFrames * 1000) / clock.rate;
    return clock.nowMs < this.#primingEndsMs;
  }
}
