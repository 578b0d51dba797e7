// Turns a socket's name into an address, and checks that other users cannot tamper with it.
import { accessSync, constants, lstatSync, mkdirSync, statSync } from 'node:fs';
import { homedir, tmpdir, userInfo } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { quote, WavepipeError } from '@wavepipe/core';

/** The system silently truncates longer socket paths. One byte is kept for the terminator. */
export const MAX_PATH_BYTES = process.platform === 'linux' ? 107 : 103;
const MAX_PIPE_LENGTH = 255;
const STICKY = 0o1000;

export interface Address {
  /** Only a `file` has an owner and a mode. On the other kinds, the protocol asks for a token. */
  readonly kind: 'file' | 'pipe' | 'abstract';
  /** The path to give to `node:net`. */
  readonly path: string;
  /** The name to show to users. An abstract name starts with `@`. */
  readonly fullName: string;
}

/**
 * Whether this user can keep sockets under `XDG_RUNTIME_DIR`. After `su` or `sudo -E` it is another
 * user's, and a directory that root made there would lock that user out.
 */
function isUsable(runtimeDirectory: string): boolean {
  const uid = process.geteuid?.();
  try {
    accessSync(runtimeDirectory, constants.W_OK | constants.X_OK);
    const ours = lstatSync(join(runtimeDirectory, 'wavepipe'), { throwIfNoEntry: false });
    return statSync(runtimeDirectory).uid === uid && (ours?.uid ?? uid) === uid;
  } catch {
    return false;
  }
}

/** The directory that holds the sockets of plain names, and the token. */
export function privateDirectory(): string {
  const { XDG_RUNTIME_DIR, LOCALAPPDATA } = process.env;
  if (process.platform === 'win32') return join(LOCALAPPDATA || homedir(), 'wavepipe');
  return XDG_RUNTIME_DIR && isUsable(XDG_RUNTIME_DIR)
    ? resolve(XDG_RUNTIME_DIR, 'wavepipe')
    : resolve(tmpdir(), `wavepipe-${process.geteuid?.()}`);
}

function locate(name: string): Address {
  if (/^[@\0]/.test(name)) {
    if (process.platform !== 'linux') {
      throw new WavepipeError(
        'UNSUPPORTED_OPERATION',
        'Only Linux has abstract sockets. Use a plain name.',
      );
    }
    return { kind: 'abstract', path: `\0${name.slice(1)}`, fullName: `@${name.slice(1)}` };
  }
  if (process.platform === 'win32') {
    const path = /^\\\\[.?]\\pipe\\/i.test(name)
      ? name
      : `\\\\.\\pipe\\wavepipe-${userInfo().username}-${name.replaceAll('\\', '/')}`;
    return { kind: 'pipe', path, fullName: path };
  }
  const path = name.includes('/') ? resolve(name) : join(privateDirectory(), `${name}.sock`);
  return { kind: 'file', path, fullName: path };
}

/** Turns a plain name, a path, a pipe or an `@abstract` name into an address. */
export function resolveAddress(name: string): Address {
  if (typeof name !== 'string' || /^[@\0]?$|.\0/s.test(name)) {
    throw new WavepipeError(
      'BAD_SOCKET_NAME',
      `${quote(name)} is not a name or a path for a socket.`,
    );
  }
  const address = locate(name);
  const length = Buffer.byteLength(address.path);
  const limit = address.kind === 'pipe' ? MAX_PIPE_LENGTH : MAX_PATH_BYTES;
  if (length <= limit) return address;
  throw new WavepipeError(
    'BAD_SOCKET_NAME',
    `The socket path ${quote(address.fullName)} is too long: ${length} bytes, and the limit is ${limit}. Use a shorter one.`,
  );
}

function untrusted(path: string, fault: string): WavepipeError {
  return new WavepipeError(
    'SOCKET_ACCESS',
    `${quote(path)} ${fault}, so the socket is not safe to use.`,
  );
}

/** Throws unless only this user can put a socket in `directory`, or replace one. */
function checkDirectory(directory: string): void {
  const uid = process.geteuid?.();
  if (uid === undefined) return;
  if (directory === privateDirectory()) {
    const stats = lstatSync(directory);
    if (!stats.isDirectory() || stats.uid !== uid)
      throw untrusted(directory, 'is not a directory of yours');
    if (stats.mode & 0o077)
      throw untrusted(directory, 'is open to other users ("chmod 700" fixes that)');
    return;
  }
  const stats = statSync(directory);
  if (stats.uid !== uid && stats.uid !== 0) throw untrusted(directory, 'belongs to another user');
  if (stats.mode & 0o022 && !(stats.mode & STICKY)) {
    throw untrusted(directory, 'can be written by other users ("chmod 700" fixes that)');
  }
}

export function makeDirectory(directory: string): void {
  mkdirSync(directory, { recursive: true, mode: 0o700 });
  checkDirectory(directory);
}

/** Throws unless the socket file belongs to this user, and no other user could replace it. */
export function checkOwner({ kind, path }: Address): void {
  if (kind !== 'file') return;
  checkDirectory(dirname(path));
  const uid = process.geteuid?.();
  // A plain stat of a socket breaks the process's next import through a symbolic link
  // (nodejs/node#51142). A stat with `bigint` does not.
  const owners = [lstatSync, statSync].map((stat) => Number(stat(path, { bigint: true }).uid));
  if (owners.some((owner) => owner !== uid)) throw untrusted(path, 'belongs to another user');
}

/**
 * Whether a socket file lies in a directory that only that directory's owner can write, so that no
 * third user can have put it there. The private directory is never shared.
 */
export function isSharedByOwner({ kind, path }: Address): boolean {
  if (kind !== 'file' || dirname(path) === privateDirectory()) return false;
  try {
    return (statSync(dirname(path)).mode & 0o022) === 0;
  } catch {
    return false;
  }
}
