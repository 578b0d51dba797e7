// Calls of `play()` and `record()` that name the same player share one connection to it.
import { quote, WavepipeError } from '@wavepipe/core';
import { CallOrder, type Player, playerName, resolveAddress } from '@wavepipe/transport';
import { reachPlayer } from './connect.js';

/** An unused connection closes after this long, so that a player that was started for it can exit. */
const IDLE_MS = 2000;

/** The options by which `play` and `record` find their player. */
export interface PlayerChoice {
  /** A player, or the name of one to connect to. Default: as for `connect`. */
  readonly player?: Player | string;
  /** Whether to start a player if none is running. Default: true. */
  readonly spawn?: boolean;
}

export interface PlayerUser {
  /** Users are called in the order in which they asked. `order` is given on a shared connection. */
  onPlayer(player: Player, order?: CallOrder): void;
  onError(error: unknown): void;
}

/** One call's use of a player. */
export interface Lease {
  /** Starts a player or fails, if none is running. Before this call, a missing player is no error. */
  demand(): void;
  release(): void;
}

interface Waiter {
  readonly user: PlayerUser;
  readonly order: CallOrder;
  readonly maySpawn: boolean;
  isDemanding: boolean;
}

const connections = new Map<string, SharedConnection>();

class SharedConnection {
  readonly #address: string;
  readonly #waiters = new Set<Waiter>();
  #player: Player | undefined;
  #attempt: AbortController | undefined;
  #leases = 0;
  #idleTimer: NodeJS.Timeout | undefined;

  constructor(address: string) {
    this.#address = address;
  }

  lease(user: PlayerUser, maySpawn: boolean): Lease {
    const waiter = {
      user,
      order: new CallOrder(this.#address, this),
      maySpawn,
      isDemanding: false,
    };
    const isInUse = this.#leases++ > 0;
    clearTimeout(this.#idleTimer);
    if (isInUse && this.#player?.isGoneOrQuitting === false && !this.#attempt) {
      user.onPlayer(this.#player, waiter.order);
    } else {
      this.#waiters.add(waiter);
      void this.#connect();
    }
    return {
      demand: () => {
        waiter.isDemanding = true;
        if (this.#waiters.has(waiter)) void this.#connect();
      },
      release: () => {
        waiter.order.finish();
        this.#waiters.delete(waiter);
        if (--this.#leases > 0) return;
        this.#attempt?.abort();
        this.#idleTimer = setTimeout(() => this.#close(), IDLE_MS).unref();
      },
    };
  }

  async #connect(): Promise<void> {
    if (this.#attempt) return;
    const { signal } = (this.#attempt = new AbortController());
    const demanding = [...this.#waiters].filter(({ isDemanding }) => isDemanding);
    const rights = {
      mayReplace: [...this.#waiters].every(({ maySpawn }) => maySpawn),
      mayStart: demanding.some(({ maySpawn }) => maySpawn),
    };
    try {
      // While the connection was idle, its player may have been replaced, or have gone unnoticed.
      if (!(await this.#player?.isUsable())) {
        void this.#player?.close();
        this.#player = undefined;
        this.#player = await reachPlayer(this.#address, rights, signal);
      }
    } catch (error) {
      if (!signal.aborted)
        for (const waiter of demanding)
          if (this.#waiters.delete(waiter)) waiter.user.onError(error);
    }
    this.#attempt = undefined;
    if (connections.get(this.#address) !== this) return this.#close();
    for (const waiter of this.#waiters) {
      if (!this.#player && (waiter.isDemanding || signal.aborted)) return this.#connect();
      if (this.#player && this.#waiters.delete(waiter))
        waiter.user.onPlayer(this.#player, waiter.order);
    }
  }

  #close(): void {
    if (connections.get(this.#address) === this) connections.delete(this.#address);
    void this.#player?.close();
  }
}

/** Throws if `player` or `spawn` is invalid. It opens no connection. */
export function checkPlayerChoice({ player, spawn }: PlayerChoice): void {
  if (typeof (spawn ?? true) !== 'boolean')
    throw new WavepipeError('BAD_OPTION', `spawn must be true or false, not ${quote(spawn, 40)}.`);
  if (typeof (player ?? '') === 'string') resolveAddress(playerName(player as string | undefined));
  else if (typeof (player as Player).openSound !== 'function') {
    throw new WavepipeError(
      'BAD_OPTION',
      `player must be a name, or the awaited result of connect() or openPlayer(), not ${quote(player, 40)}.`,
    );
  }
}

/** Gives `user` the player that it chose. That may happen before this returns. */
export function leasePlayer({ player, spawn }: PlayerChoice, user: PlayerUser): Lease {
  if (player && typeof player === 'object') {
    user.onPlayer(player);
    return { demand() {}, release() {} };
  }
  const address = resolveAddress(playerName(player)).fullName;
  const connection = connections.get(address) ?? new SharedConnection(address);
  connections.set(address, connection);
  return connection.lease(user, spawn ?? true);
}
