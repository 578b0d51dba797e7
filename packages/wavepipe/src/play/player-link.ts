import type { Player } from '@wavepipe/transport';
import { connect } from '../connect/connect.js';
import type { Settings } from './options.js';

/** A sound's way to its player: the user's own, or a connection that lasts as long as the sound. */
export class PlayerLink {
  readonly #settings: Settings;
  readonly #signal: AbortSignal;
  /** A player that runs already is called while the source is read. One is started only for audio. */
  readonly #running: Promise<Player | undefined> | undefined;
  #own: Player | undefined;

  constructor(settings: Settings, signal: AbortSignal) {
    this.#settings = settings;
    this.#signal = signal;
    if (typeof settings.player === 'object') return;
    // Whatever is wrong comes up again in `open`.
    this.#running = connect({ name: settings.player, spawn: false }).catch(() => undefined);
  }

  async open(): Promise<Player> {
    const { player, spawn } = this.#settings;
    if (typeof player === 'object') return player;
    this.#own =
      (await this.#running) ?? (await connect({ name: player, spawn, signal: this.#signal }));
    return this.#own;
  }

  async close(): Promise<void> {
    if (this.#own) await this.#own.close();
    else void this.#running?.then((player) => player?.close());
  }
}
