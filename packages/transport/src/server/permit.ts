import { WavepipeError } from '@wavepipe/core';
import { type Guard, loadGuard, RECORDING } from '../wire/token.js';

/** Decides whether one connection may record. Being allowed to play does not allow listening. */
export class Permit {
  readonly #isSocketPrivate: () => boolean;
  #state:
    | { name: 'barred' | 'unproven' | 'proven' }
    | { name: 'challenged'; guard: Guard; nonce: string };

  /**
   * `isOwner` is true in the player's own process, and where the greeting has checked the token.
   */
  constructor(allowsRecording: boolean, isOwner: boolean, isSocketPrivate: () => boolean) {
    this.#isSocketPrivate = isSocketPrivate;
    this.#state = { name: !allowsRecording ? 'barred' : isOwner ? 'proven' : 'unproven' };
  }

  /** Throws unless the connection may record. */
  check(): void {
    this.#checkAllowed();
    if (this.#state.name === 'proven') return;
    throw new WavepipeError(
      'SOCKET_ACCESS',
      "Only the player's owner may record, and this client has not shown the owner's token. Run both as one user, with the same XDG_RUNTIME_DIR.",
    );
  }

  /**
   * Throws unless the connection may play to a file, which is a way to record the mix. Clients of
   * the first release send no proof for that, so a socket that only the owner can open is enough.
   */
  checkFileOutput(): void {
    if (this.#isSocketPrivate()) this.#checkAllowed();
    else this.check();
  }

  /** Throws if the player allows no recording at all. */
  #checkAllowed(): void {
    if (this.#state.name === 'barred')
      throw new WavepipeError(
        'SOCKET_ACCESS',
        'This player does not record: it was started with --no-record.',
      );
  }

  async challenge(): Promise<{ nonce: string }> {
    this.#checkAllowed();
    const guard = await loadGuard(RECORDING);
    const nonce = guard.nonce();
    if (this.#state.name !== 'proven') this.#state = { name: 'challenged', guard, nonce };
    return { nonce };
  }

  /** Checks the answer to the last challenge. Each challenge allows one attempt. */
  prove(proof: unknown): void {
    const state = this.#state;
    if (state.name === 'challenged')
      this.#state = {
        name: state.guard.verify(proof, 'client', '', state.nonce) ? 'proven' : 'unproven',
      };
    this.check();
  }
}
