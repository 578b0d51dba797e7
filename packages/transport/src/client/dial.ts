import { isSharedByOwner, resolveAddress } from '../local/address.js';
import { LocalSocket } from '../local/local-socket.js';
import { socketLink } from '../wire/link.js';
import { loadGuard } from '../wire/token.js';
import { Connection } from './connection.js';
import { Player } from './player.js';

/** The given name of a player, or the default name. */
export function playerName(name?: string): string {
  return name ?? (process.env.WAVEPIPE_NAME || 'default');
}

/** Whether the user has said that the player runs elsewhere, as from a container or over ssh. */
export function isSpawnForbidden(): boolean {
  return /^(0|false)$/i.test(process.env.WAVEPIPE_SPAWN ?? '');
}

/** Connects to the player that is listening on a name. */
export async function dial(name: string): Promise<Player> {
  const address = resolveAddress(name);
  const { kind, fullName } = address;
  const guard = kind === 'file' ? undefined : await loadGuard(fullName);
  // In a container, the mounted socket belongs to the user outside it.
  const ownerOnly = !(isSpawnForbidden() && isSharedByOwner(address));
  const socket = await LocalSocket.connect(name, { ownerOnly });
  return new Player(await Connection.open(socketLink(socket), fullName, guard));
}
