import { lstat } from 'node:fs/promises';
import { setTimeout as delay } from 'node:timers/promises';
import { abortError, codeOf, quote, WavepipeError } from '@wavepipe/core';
import { dial, type Player, playerName, resolveAddress } from '@wavepipe/transport';
import { type Launch, launchPlayer } from './launch.js';

/** What {@link connect} takes. */
export interface ConnectOptions {
  /** A plain name or a socket's path. Default: `WAVEPIPE_NAME`, or else `default`. */
  readonly name?: string;
  /** Whether to start a player if none is running. It leaves when idle. Default: true. */
  readonly spawn?: boolean;
  readonly signal?: AbortSignal;
}

const START_TIMEOUT_MS = 30_000;
const RETRY_MS = 15;
/** A player can lose the race for the socket to one that then leaves, so a few may be needed. */
const MAX_LAUNCHES = 3;

/** No player; one that is leaving as we arrive; or one whose backlog is full. */
const ABSENT = ['SERVER_NOT_FOUND', 'CONNECTION_REFUSED', 'PEER_CLOSED', 'PLAYER_GONE'];

async function dialIfThere(name: string): Promise<Player | undefined> {
  try {
    return await dial(name);
  } catch (error) {
    if (!ABSENT.includes(codeOf(error) ?? '')) throw error;
  }
  const { kind, path } = resolveAddress(name);
  if (kind === 'file' && (await lstat(path).catch(() => undefined))?.isSocket() === false) {
    throw new WavepipeError(
      'BAD_SOCKET_NAME',
      `${quote(path)} is not a socket, and was left alone. Use another name.`,
    );
  }
  return undefined;
}

async function startAndDial(name: string, signal?: AbortSignal): Promise<Player> {
  const deadline = performance.now() + START_TIMEOUT_MS;
  let launch: Launch | undefined;
  try {
    for (let launches = 0; performance.now() < deadline;) {
      if (!launch || launch.failure) {
        if (launch?.failure && (!launch.lostRace || launches === MAX_LAUNCHES))
          throw launch.failure;
        launch = await launchPlayer(name);
        launches++;
      }
      await delay(RETRY_MS);
      if (signal?.aborted) throw abortError(signal);
      // Only a failure from before the try below proves that no other player has won.
      const { failure } = launch;
      const player = await dialIfThere(name);
      if (player) return player;
      if (!failure && launch.failure) {
        const late = await dialIfThere(name);
        if (late) return late;
      }
    }
    throw new WavepipeError(
      'SPAWN_FAILED',
      'The player did not start in time. Run "wavepiped" to see why.',
    );
  } finally {
    launch?.release();
  }
}

/** Connects to a player, and starts one if none is running. */
export async function connect({
  name,
  spawn = true,
  signal,
}: ConnectOptions = {}): Promise<Player> {
  if (signal?.aborted) throw abortError(signal);
  const known = playerName(name);
  const player = await dialIfThere(known);
  if (player) return player;
  if (spawn) return startAndDial(known, signal);
  throw new WavepipeError(
    'NO_PLAYER',
    `No player is running on ${quote(resolveAddress(known).fullName)}. Start one with "wavepiped".`,
  );
}
