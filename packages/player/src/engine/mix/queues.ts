import type { Voice } from '../voice/voice.js';

interface Place {
  ahead?: Voice;
  behind?: Voice;
}

/** Who plays after whom. A voice with no `queue`, or one that has left its own, has no neighbours. */
export class Queues {
  readonly #places = new Map<Voice, Place>();
  readonly #last = new Map<string, Voice>();

  aheadOf(voice: Voice): Voice | undefined {
    return this.#places.get(voice)?.ahead;
  }

  behind(voice: Voice): Voice | undefined {
    return this.#places.get(voice)?.behind;
  }

  join(voice: Voice): void {
    const { queue } = voice.settings;
    if (queue === undefined) return;
    const ahead = this.#last.get(queue);
    if (ahead) this.#places.get(ahead)!.behind = voice;
    this.#places.set(voice, { ahead, behind: undefined });
    this.#last.set(queue, voice);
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
