import type { Voice } from '../voice/voice.js';
import type { MixClock } from './mix-clock.js';

const ATTACK_MS = 40;
const RELEASE_MS = 250;
/** The others stay down this long after the speech, to bridge the breath between two sentences. */
const HOLD_MS = 300;
/** And this long while the next sentence is in the queue, waiting for its audio. */
const QUEUED_HOLD_MS = 2000;

/**
 * Lowers the other voices while one with `duck` sounds. The lowest duck rules. It spares its own
 * queue, and voices that duck as deeply themselves.
 */
export class Ducking {
  readonly #clock: MixClock;
  #gain = 1;
  #queue: string | undefined;
  #silentFrames = 0;

  constructor(clock: MixClock) {
    this.#clock = clock;
  }

  /** Call before each period is mixed. */
  update(voices: readonly Voice[]): void {
    const clock = this.#clock;
    let speaker: Voice | undefined;
    let isAwaited = false;
    for (let i = 0; i < voices.length; i++) {
      const voice = voices[i]!;
      const { duck, queue } = voice.settings;
      if (duck === undefined) continue;
      if (voice.isActive && (!speaker || duck < speaker.settings.duck!)) speaker = voice;
      isAwaited ||=
        queue !== undefined &&
        queue === this.#queue &&
        !voice.isActive &&
        voice.phase !== 'finished';
    }

    if (speaker) {
      this.#gain = speaker.settings.duck!;
      this.#queue = speaker.settings.queue;
      this.#silentFrames = 0;
    } else if (this.#gain < 1) {
      this.#silentFrames += clock.periodFrames;
      if (this.#silentFrames > clock.framesIn(isAwaited ? QUEUED_HOLD_MS : HOLD_MS)) this.#gain = 1;
    }

    let isLowering = false;
    let isHoldingAny = false;
    for (let i = 0; i < voices.length; i++) {
      const voice = voices[i]!;
      const { duck } = voice.fader;
      const isSounding = voice.phase === 'sounding';
      const gain =
        this.#spares(voice) || (!speaker && !isSounding && duck.target === 1) ? 1 : this.#gain;
      isHoldingAny ||= isSounding && gain < 1;
      if (gain === duck.target) continue;
      isLowering ||= isSounding && gain < duck.value;
      duck.moveTo(
        gain,
        isSounding ? clock.framesIn(gain < duck.value ? ATTACK_MS : RELEASE_MS) : 0,
      );
    }
    if (!speaker && !isHoldingAny) this.#gain = 1;
    if (isLowering && speaker?.phase === 'armed') {
      speaker.gate.leadFrames = Math.max(speaker.gate.leadFrames, clock.framesIn(ATTACK_MS));
    }
  }

  /** Call when the device stops: the next sound owes nothing to the last. */
  reset(): void {
    this.#gain = 1;
  }

  #spares({ settings }: Voice): boolean {
    const sharesQueue = settings.queue !== undefined && settings.queue === this.#queue;
    return sharesQueue || (settings.duck !== undefined && settings.duck <= this.#gain);
  }
}
