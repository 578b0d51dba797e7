import type { Voice } from '../voice/voice.js';

interface Place {
  ahead?: Voice;
  behind?: Voice;
}

/** The order of the voices in each named queue. A voice that is in no queue has no neighbours. */
export class VoiceQueues {
  readonly #places = new Map<Voice, Place>();
  readonly #last = new Map<string, Voice>();
  /** The voice that joined each queue most recently, even if it has finished and left since. */
  readonly #newest = new Map<string, Voice>();

  aheadOf(voice: Voice): Voice | undefined {
    return this.#places.get(voice)?.ahead;
  }

  behind(voice: Voice): Voice | undefined {
    return this.#places.get(voice)?.behind;
  }

  join(voice: Voice): void {
    const { queue } = voice.settings;
    if (queue === undefined) return;
    const newest = this.#newest.get(queue);
    if (newest && newest !== voice) newest.isFollowed = true;
    this.#newest.set(queue, voice);
    const ahead = this.#last.get(queue);
    if (ahead) this.#places.get(ahead)!.behind = voice;
    this.#places.set(voice, { ahead, behind: undefined });
    this.#last.set(queue, voice);
  }

  /** Call when a voice is removed from the mix. */
  forget(voice: Voice): void {
    const { queue } = voice.settings;
    this.leave(voice);
    if (queue === undefined || this.#newest.get(queue) !== voice) return;
    const last = this.#last.get(queue);
    if (!last) return void this.#newest.delete(queue);
    // The voices that came after `last` have been removed, so it is at the back of the queue again.
    last.isFollowed = false;
    this.#newest.set(queue, last);
  }

  leave(voice: Voice): void {
    const place = this.#places.get(voice);
    if (!place) return;
    const { ahead, behind } = place;
    this.#places.delete(voice);
    if (ahead) this.#places.get(ahead)!.behind = behind;
    if (behind) this.#places.get(behind)!.ahead = ahead;
    else if (ahead) this.#last.set(voice.settings.queue!, ahead);
    else this.#last.delete(voice.settings.queue!);
  }
}
