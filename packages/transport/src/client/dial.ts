import { resolveAddress } from '../local/address.js';
import { LocalSocket } from '../local/local-socket.js';
import { socketLink } from '../wire/link.js';
import { loadGuard } from '../wire/token.js';
import { Connection } from './connection.js';
import { Player } from './player.js';

/** The name of the player that is meant when none is given. */
export function playerName(name?: string): string {
  return name ?? (process.env.WAVEPIPE_NAME || 'default');
}

/** Connects to the player that is listening on a name. */
export async function dial(name: string): Promise<Player> {
  const { kind, fullName } = resolveAddress(name);
  const guard = kind === 'file' ? undefined : await loadGuard(fullName);
  return new Player(await Connection.open(socketLink(await LocalSocket.connect(name)), guard));
}
