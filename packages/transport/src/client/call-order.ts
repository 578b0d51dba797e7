/** The latest call of this process that each player, by its address, has not answered yet. */
const latest = new Map<string, { readonly sender: object; readonly answered: Promise<unknown> }>();

/**
 * A call's place among this process's calls to one player. The player reads its connections in any
 * order, so a call must wait until those that came before it on other connections are answered.
 * Without this, a `stop` could overtake the sound that it is meant for, or two sounds could swap
 * places in a queue.
 */
export class CallOrder {
  /** Resolves when all earlier calls have been answered. It is undefined if they have been. */
  readonly allEarlier: Promise<unknown> | undefined;
  /** Resolves when the call may be sent. A connection keeps the order of its own calls. */
  readonly earlier: Promise<unknown> | undefined;
  /** Call when the player has answered, or when the call will never be sent. */
  finish: () => void = () => {};

  /** A player in this process has no address. It takes each call at once, so none waits. */
  constructor(address: string | undefined, sender: object) {
    if (address === undefined) return;
    const previous = latest.get(address);
    const finished = new Promise<void>((resolve) => (this.finish = resolve));
    const answered: Promise<void> = Promise.all([previous?.answered, finished]).then(() => {
      if (latest.get(address)?.answered === answered) latest.delete(address);
    });
    latest.set(address, { sender, answered });
    this.allEarlier = previous?.answered;
    if (previous?.sender !== sender) this.earlier = this.allEarlier;
  }
}
