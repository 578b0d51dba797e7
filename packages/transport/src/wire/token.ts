// Named pipes and abstract sockets let anyone in, so both ends prove that they can read a file.
// On any socket, a client proves that before it may record.
import { linkSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf, messageOf, printable, WavepipeError } from '@wavepipe/core';
import { makeDirectory, privateDirectory } from '../local/address.js';

/** Stands for the socket's name in a proof of the right to record. No socket's full name is so plain. */
export const RECORDING = 'record';

/** Makes and checks the proofs of one socket. */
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

/** Of several processes that make the token at once, one wins and all read the same. */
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
  // Loaded only here, since most connections need no token and would start later for it.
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

  // The name is in the proof, so that one made for a false server is no good at the true one.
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
