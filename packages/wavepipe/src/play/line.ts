// A stream joins its queue at the back, and only once its format is known. So that sounds are heard
// in the order of the calls all the same, those of this process that share a queue stand in line.
import { type Player, playerName } from '@wavepipe/transport';

export interface Member {
  /** Whether the player has it in the queue, so that those behind it can follow. */
  readonly isSeated: boolean;
  /** The numbers of its streams in the queue. */
  readonly ids: readonly (number | undefined)[];
  /** Leaves the queue, to join it again behind a member that needs a new stream. */
  standUp(): Promise<void>;
  /** Those before it may now all be seated. */
  wake(): void;
}

const lines = new Map<Player | string, Map<string, Member[]>>();

/** One sound's place in line, from the call of `play` to its end. */
export class Ticket {
  readonly queue: string;

  readonly #key: Player | string;
  readonly #members: Member[];
  readonly #member: Member;

  constructor(player: Player | string | undefined, queue: string, member: Member) {
    this.queue = queue;
    this.#key = typeof player === 'object' ? player : playerName(player);
    this.#member = member;
    const queues = lines.get(this.#key) ?? new Map<string, Member[]>();
    this.#members = queues.get(queue) ?? [];
    this.#members.push(member);
    lines.set(this.#key, queues.set(queue, this.#members));
  }

  /** Whether all that were called before it are seated. */
  get isNext(): boolean {
    return (
      this.#members.find((other) => other === this.#member || !other.isSeated) === this.#member
    );
  }

  get behind(): readonly Member[] {
    return this.#members.slice(this.#members.indexOf(this.#member) + 1);
  }

  callNext(): void {
    this.#members.find((member) => !member.isSeated)?.wake();
  }

  leave(): void {
    this.#members.splice(this.#members.indexOf(this.#member), 1);
    const queues = lines.get(this.#key)!;
    if (this.#members.length === 0) queues.delete(this.queue);
    if (queues.size === 0) lines.delete(this.#key);
    this.callNext();
  }
}
