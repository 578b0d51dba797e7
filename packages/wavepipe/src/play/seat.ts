import { setTimeout as delay } from 'node:timers/promises';
import type { AudioStream, Player } from '@wavepipe/transport';
import type { Member, Ticket } from './line.js';

/** How often a sound that plays beside its queue asks whether its turn has come. */
const TURN_POLL_MS = 10;

/** The numbers of a queue's streams, once the player has answered for `newest`. */
export async function idsInQueue(
  player: Player,
  queue: string,
  newest: AudioStream,
): Promise<number[]> {
  for (;;) {
    const { streams } = await player.status();
    if (newest.id === undefined && !newest.destroyed) continue;
    return streams.filter((stream) => stream.queue === queue).map(({ id }) => id);
  }
}

/**
 * The members of the line that stand between a sound's old stream and its new one. Gives nothing if
 * a stream that is not theirs does too, since that one cannot be asked to move.
 */
export async function membersBetween(
  player: Player,
  ticket: Ticket,
  old: AudioStream,
  fresh: AudioStream,
): Promise<Member[] | undefined> {
  const ids = await idsInQueue(player, ticket.queue, fresh);
  const isBetween = (id: number | undefined) => id !== undefined && id > old.id! && id < fresh.id!;
  const first = ticket.behind.findIndex((member) => member.ids.some(isBetween));
  const members = first < 0 ? [] : ticket.behind.slice(first);
  const theirs = new Set(members.flatMap((member) => member.ids));
  return ids.filter(isBetween).every((id) => theirs.has(id)) ? members : undefined;
}

/** Resolves when `holder` is at the head of its queue, or gone. No event says so if it is paused. */
export async function turnOf(player: Player, queue: string, holder: AudioStream): Promise<void> {
  while (!holder.destroyed) {
    if ((await idsInQueue(player, queue, holder)).every((id) => id >= holder.id!)) return;
    await delay(TURN_POLL_MS);
  }
}
