// The token is a file that only the player's owner can read. Any user can open a named pipe or an
// abstract socket, so on those both ends prove that they can read it. On any kind of socket, a
// client must prove that before it may record.
import { linkSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf, messageOf, printable, WavepipeError } from '@wavepipe/core';
import { makeDirectory, privateDirectory } from '../local/address.js';

/** Takes the place of the socket's name in a proof for recording. No socket has this full name. */
export const RECORDING = 'record';

/** Makes and checks proofs of the token, for one socket. */
export interface Guard {
  nonce(): string;
  prove(role: 'player' | 'client', clientNonce: string, playerNonce: string): string;
  verify(
    proof: unknown,
    role: 'player' | 'client',
    clientNonce: string,
    playerNonce: string,
  ): boolean;
}

/**
 * Reads the token, or creates it from `fresh`. If several processes create it at once, one wins.
 */
function readToken(fresh: string): string {
  const directory = privateDirectory();
  const path = join(directory, 'token');
  const draft = `${path}.${process.pid}.${fresh.slice(0, 4)}`;
  makeDirectory(directory);
  try {
    return readFileSync(path, 'latin1');
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error;
  }
  try {
    writeFileSync(draft, fresh, { mode: 0o600 });
    linkSync(draft, path);
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') throw error;
  } finally {
    rmSync(draft, { force: true });
  }
  return readFileSync(path, 'latin1');
}

export async function loadGuard(fullServerName: string): Promise<Guard> {
  // Most connections need no token, and loading node:crypto would slow their start.
  const { createHmac, randomBytes, timingSafeEqual } = await import('node:crypto');
  let token: string;
  try {
    token = readToken(randomBytes(32).toString('hex'));
  } catch (error) {
    throw new WavepipeError(
      'SOCKET_ACCESS',
      `The token cannot be read: ${printable(messageOf(error))}`,
      { cause: error },
    );
  }

  // The proof includes the socket's name, so a false server cannot pass it on to the real one.
  const prove: Guard['prove'] = (...parts) =>
    createHmac('sha256', token)
      .update([...parts, fullServerName].join('\n'))
      .digest('hex');
  return {
    nonce: () => randomBytes(16).toString('hex'),
    prove,
    verify(proof, ...parts) {
      const [given, right] = [
        Buffer.from(typeof proof === 'string' ? proof : ''),
        Buffer.from(prove(...parts)),
      ];
      return given.length === right.length && timingSafeEqual(given, right);
    },
  };
}
