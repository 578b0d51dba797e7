// A socket file outlives a killed server, and Node's close() unlinks the path even if another
// server has taken it over. So a server listens on a temporary path, and renames that under a lock.
import { chmodSync, lstatSync, mkdirSync, renameSync, rmdirSync, unlinkSync } from 'node:fs';
import { connect } from 'node:net';
import { dirname, join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { codeOf, quote, WavepipeError } from '@wavepipe/core';
import { makeDirectory, MAX_PATH_BYTES } from './address.js';
import { forgetOwner, hasLiveOwner, noteOwner } from './socket-owner.js';

/**
 * The lock is normally held for a millisecond. One this old was left by a process that was killed.
 */
const STALE_LOCK_MS = 4000;

/**
 * This uses `bigint`, because an inode can be too large for a number, and because a plain stat of a
 * socket breaks the process's next import through a symbolic link (nodejs/node#51142).
 */
const statIfThere = (path: string) => lstatSync(path, { bigint: true, throwIfNoEntry: false });

function removeLock(lock: string): void {
  try {
    rmdirSync(lock);
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error;
  }
}

async function withLock<T>(lock: string, work: () => Promise<T>): Promise<T> {
  for (;;) {
    try {
      mkdirSync(lock);
      break;
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') throw error;
    }
    const ageMs = Date.now() - Number(statIfThere(lock)?.mtimeMs ?? Date.now());
    if (Math.abs(ageMs) > STALE_LOCK_MS) removeLock(lock);
    else await delay(5 + Math.random() * 20);
  }
  try {
    return await work();
  } finally {
    removeLock(lock);
  }
}

function isRefused(path: string): Promise<boolean> {
  return new Promise((resolve) => {
    const probe = connect(path, () => {
      probe.destroy();
      resolve(false);
    });
    probe.on('error', (error) => resolve(['ECONNREFUSED', 'ENOENT'].includes(codeOf(error) ?? '')));
  });
}

/**
 * Whether a refused connection proves that the server is dead. On Linux a server with a full
 * backlog gives EAGAIN. On other systems it refuses, as a dead one does.
 */
const isRefusalProof = () => process.platform === 'linux';

async function isInUse(path: string): Promise<boolean> {
  const socket = statIfThere(path);
  if (!socket) return false;
  if (!(await isRefused(path))) return true;
  return !isRefusalProof() && hasLiveOwner(path, socket);
}

function notASocket(path: string): WavepipeError {
  return new WavepipeError(
    'BAD_SOCKET_NAME',
    `${quote(path)} is not a socket, and was left alone. Use another name.`,
  );
}

/** A free name beside `path` that is within the limit on length. */
function spareName(path: string): string {
  const room = Math.min(MAX_PATH_BYTES - Buffer.byteLength(dirname(path)) - 1, 10);
  for (;;) {
    const spare = join(dirname(path), `.${Math.random().toString(36).slice(2)}`.slice(-room));
    if (spare !== path && !statIfThere(spare)) return spare;
  }
}

/**
 * Calls `listen` to create a socket, and moves it to `path` unless a live socket or another kind of
 * file is there. Returns a function that removes the socket, if no other has replaced it.
 */
export async function claimSocketFile(
  path: string,
  listen: (path: string) => Promise<void>,
): Promise<() => void> {
  makeDirectory(dirname(path));
  if (statIfThere(path)?.isSocket() === false) throw notASocket(path);

  const inode = await withLock(`${path}.lock`, async () => {
    if (await isInUse(path)) {
      throw new WavepipeError('ADDRESS_IN_USE', `A server is already listening on ${quote(path)}.`);
    }
    const spare = spareName(path);
    await listen(spare);
    chmodSync(spare, 0o600);
    if (statIfThere(path)?.isSocket() === false) throw notASocket(path);
    const { ino } = lstatSync(spare, { bigint: true });
    if (!isRefusalProof()) noteOwner(path, ino);
    renameSync(spare, path);
    return ino;
  });

  return () => {
    if (statIfThere(path)?.ino !== inode) return;
    // The owner file goes first. Once the socket is gone, the next server may write its own.
    if (!isRefusalProof()) forgetOwner(path, inode);
    unlinkSync(path);
  };
}

/** Whether a socket file's mode still allows only its owner to connect. */
export function isPrivate(path: string): boolean {
  try {
    return (lstatSync(path, { bigint: true }).mode & 0o077n) === 0n;
  } catch {
    return false;
  }
}
