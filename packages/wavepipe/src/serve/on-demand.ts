// Most programs only connect to a player. The player's own code is loaded when it is first called
// for, which halves the time of `import 'wavepipe'`.
import { prepareEngine } from '@wavepipe/player/start';
import type { Player } from '@wavepipe/transport';
import type { OpenPlayerOptions } from './open-player.js';
import type { PlayerServer, ServeOptions } from './serve.js';

/** Opens a player in this process, with its own audio thread. Rejects if there is no output device. */
export async function openPlayer(options: OpenPlayerOptions = {}): Promise<Player> {
  prepareEngine();
  return (await import('./open-player.js')).openPlayer(options);
}

/** Runs a player in this process for other processes to connect to, as `wavepiped` does. */
export async function serve(options: ServeOptions = {}): Promise<PlayerServer> {
  return (await import('./serve.js')).serve(options);
}
