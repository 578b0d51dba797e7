import { lstat } from 'node:fs/promises';
import {
  abortError,
  codeOf,
  onAbort,
  quote,
  warnOfMisspeltOptions,
  WavepipeError,
} from '@wavepipe/core';
import {
  dial,
  isSpawnForbidden,
  type Player,
  playerName,
  resolveAddress,
} from '@wavepipe/transport';
import { launchPlayer } from './launch.js';
import { retireIfOutdated } from './retire.js';

/** What {@link connect} takes. */
export interface ConnectOptions {
  /** A plain name or a socket's path. Default: `WAVEPIPE_NAME`, or else `default`. */
  readonly name?: string;
  /**
   * Whether to start a player in the background if none is running. That player exits when it has
   * been idle for 10 s. Default: true. With `WAVEPIPE_SPAWN=0`, none is ever started.
   */
  readonly spawn?: boolean;
  /** Cancels the attempt to connect. */
  readonly signal?: AbortSignal;
}

/** A new player can lose the race for the socket to one that then exits, so a few may be needed. */
const MAX_LAUNCHES = 3;
const MAX_GREETINGS = 3;

/**
 * Gives undefined only if nothing listens on the socket. A connection that is closed during the
 * greeting is tried again: the player may be exiting, or it may be full and its refusal was lost.
 */
async function dialIfListening(name: string): Promise<Player | undefined> {
  const { kind, path, fullName } = resolveAddress(name);
  for (let tries = 0; tries < MAX_GREETINGS; tries++) {
    try {
      return await dial(name);
    } catch (error) {
      const code = codeOf(error);
      if (code === 'PEER_CLOSED' || code === 'PLAYER_GONE') continue;
      if (code !== 'SERVER_NOT_FOUND' && code !== 'CONNECTION_REFUSED') throw error;
    }
    if (kind !== 'file' || (await lstat(path).catch(() => undefined))?.isSocket() !== false)
      return undefined;
    throw new WavepipeError(
      'BAD_SOCKET_NAME',
      `${quote(path)} is not a socket, and was left alone. Use another name.`,
    );
  }
  throw new WavepipeError(
    'NO_PLAYER',
    `${quote(fullName)} accepts connections but closes them at once. If it is a forwarded socket, start "wavepiped" at its other end.`,
  );
}

/**
 * Finds the player of a name, or else the name under which to start one. On Windows, an ordinary
 * program cannot open the pipe of an elevated player, so it uses a second player beside that one.
 */
async function findPlayer(name: string): Promise<Player | string> {
  const { kind, fullName } = resolveAddress(name);
  if (kind !== 'pipe') return (await dialIfListening(name)) ?? name;
  const second = `${fullName}-unelevated`;
  try {
    return (await dialIfListening(name)) ?? (await dialIfListening(second)) ?? name;
  } catch (error) {
    if (codeOf((error as Error).cause) !== 'EPERM') throw error;
    return (await dialIfListening(second)) ?? second;
  }
}

/** The searches that are under way in this process and may retire a player, by socket. */
const searches = new Map<string, Promise<Player | string>>();

/**
 * As `findPlayer`, but an outdated player is told to give way. It does that only for its sole
 * client, so this process's other calls wait until the first one has asked.
 */
function findCurrentPlayer(name: string): Promise<Player | string> {
  const { fullName } = resolveAddress(name);
  const earlier = searches.get(fullName);
  if (earlier) return earlier.then(() => findPlayer(name));
  const search = findPlayer(name)
    .then(async (found) =>
      typeof found !== 'string' && (await retireIfOutdated(found)) ? name : found,
    )
    .finally(() => searches.delete(fullName));
  searches.set(fullName, search);
  return search;
}

/** Waits for a launch, which other calls may share. Only a call that waits keeps the process alive. */
function waitFor<T>(launch: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  const keepAlive = setInterval(() => {}, 2 ** 30);
  let stopWatching: (() => void) | undefined;
  return new Promise<T>((resolve, reject) => {
    stopWatching = signal && onAbort(signal, () => reject(abortError(signal)));
    launch.then(resolve, reject);
  }).finally(() => {
    clearInterval(keepAlive);
    stopWatching?.();
  });
}

/**
 * Connects to a player. With `mayReplace`, an outdated player is told to give way. With
 * `mayStart`, a player is started if there is none.
 */
export async function reachPlayer(
  name: string,
  { mayReplace, mayStart }: { mayReplace: boolean; mayStart: boolean },
  signal?: AbortSignal,
): Promise<Player> {
  let failure: WavepipeError | undefined;
  for (let launches = 0; ; launches++) {
    if (signal?.aborted) throw abortError(signal);
    const checksAge = launches === 0 && mayReplace && !isSpawnForbidden();
    const found = await (checksAge ? findCurrentPlayer(name) : findPlayer(name));
    if (typeof found !== 'string') return found;

    const { fullName } = resolveAddress(found);
    if (!mayStart || isSpawnForbidden()) {
      const advice = isSpawnForbidden()
        ? 'WAVEPIPE_SPAWN=0 forbids starting one. If the socket is forwarded or mounted, check its other end.'
        : 'Start one with "wavepiped".';
      throw new WavepipeError('NO_PLAYER', `No player is running on ${quote(fullName)}. ${advice}`);
    }
    if (failure) throw failure;
    if (launches === MAX_LAUNCHES)
      throw new WavepipeError(
        'SPAWN_FAILED',
        'The player exits at once. Run "wavepiped" to see why.',
      );
    if (signal?.aborted) throw abortError(signal);
    // The last try goes without the shell, in case the shell is what fails.
    failure = await waitFor(launchPlayer(fullName, launches === MAX_LAUNCHES - 1), signal);
  }
}

/** Connects to the shared player, and starts it as a background process if it is not running. */
export async function connect(options: ConnectOptions = {}): Promise<Player> {
  const { name, spawn = true, signal } = options;
  warnOfMisspeltOptions(options, { name: true, spawn: true, signal: true });
  return reachPlayer(playerName(name), { mayReplace: spawn, mayStart: spawn }, signal);
}
