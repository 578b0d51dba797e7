import type { Voice } from '../voice/voice.js';
import type { MixClock } from './mix-clock.js';

const ATTACK_MS = 40;
const RELEASE_MS = 250;
/**
 * The other voices stay lowered this long after the speech, to bridge the pause between two
 * sentences.
 */
const HOLD_MS = 300;
/** They stay lowered this long instead if the next sentence is queued and waiting for its audio. */
const QUEUED_HOLD_MS = 2000;

/** What ducking needs to know of a tap. */
interface DuckingTap {
  readonly phase: string;
  readonly settings: { readonly duck?: number };
}

/**
 * Lowers the other voices while a voice with `duck` sounds, or a recording with `duck` runs. If there
 * are several, the smallest value applies. Voices in the same queue, and those with an equal or
 * smaller `duck`, are not lowered.
 */
export class Ducking {
  readonly #clock: MixClock;
  readonly #recordings: DuckingTap[] = [];
  #gain = 1;
  #queue: string | undefined;
  #silentFrames = 0;

  constructor(clock: MixClock) {
    this.#clock = clock;
  }

  /** Returns a function that removes the recording. */
  addRecording(recording: DuckingTap): () => void {
    this.#recordings.push(recording);
    return () => void this.#recordings.splice(this.#recordings.indexOf(recording), 1);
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

    let recordingGain = 1;
    for (let i = 0; i < this.#recordings.length; i++) {
      const { phase, settings } = this.#recordings[i]!;
      if (phase !== 'stopped') recordingGain = Math.min(recordingGain, settings.duck!);
    }

    let isLowering = false;
    let isHoldingAny = false;
    for (let i = 0; i < voices.length; i++) {
      const voice = voices[i]!;
      const { duck } = voice.fader;
      const isSounding = voice.phase === 'sounding';
      const speakerGain =
        this.#isExempt(voice) || (!speaker && !isSounding && duck.target === 1) ? 1 : this.#gain;
      isHoldingAny ||= isSounding && speakerGain < 1;
      const yieldsToRecording = (voice.settings.duck ?? 1) > recordingGain;
      const gain = Math.min(speakerGain, yieldsToRecording ? recordingGain : 1);
      // A voice that falls silent during a ramp must not play the rest of that ramp later.
      if (gain === duck.target && (isSounding || gain === duck.value)) continue;
      isLowering ||= isSounding && gain < duck.value;
      duck.moveTo(
        gain,
        isSounding ? clock.framesIn(gain < duck.value ? ATTACK_MS : RELEASE_MS) : 0,
      );
    }
    if (!speaker && !isHoldingAny) this.#gain = 1;
    // Delay the start of the speech until the other voices have been lowered.
    if (isLowering && speaker?.phase === 'armed') {
      speaker.gate.leadFrames = Math.max(speaker.gate.leadFrames, clock.framesIn(ATTACK_MS));
    }
  }

  /**
   * Ends the hold, so that it does not carry over to the next sound. Call it when the device stops.
   */
  reset(): void {
    this.#gain = 1;
  }

  #isExempt({ settings }: Voice): boolean {
    const sharesQueue = settings.queue !== undefined && settings.queue === this.#queue;
    return sharesQueue || (settings.duck !== undefined && settings.duck <= this.#gain);
  }
}
