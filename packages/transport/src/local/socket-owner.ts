// Keeps a file beside a socket that names the process which listens on it. It is for systems on
// which a refused connection does not tell a busy server from a dead one.
import { type BigIntStats, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { codeOf } from '@wavepipe/core';

/** `ps` counts whole seconds, and takes some time to start. */
const AGE_SLACK_MS = 2000;
const PS_TIMEOUT_MS = 1500;

const notePath = (path: string) => `${path}.owner`;

export function noteOwner(path: string, inode: bigint): void {
  // Removing the file first keeps a symbolic link of that name from being followed.
  rmSync(notePath(path), { force: true });
  writeFileSync(notePath(path), `${process.pid} ${inode}\n`, { mode: 0o600, flag: 'wx' });
}

export function forgetOwner(path: string, inode: bigint): void {
  if (ownerOf(path, inode) === process.pid) rmSync(notePath(path), { force: true });
}

function ownerOf(path: string, inode: bigint): number | undefined {
  try {
    const [, pid, noted] = /^([1-9]\d*) (\d+)\n$/.exec(readFileSync(notePath(path), 'utf8')) ?? [];
    return noted === String(inode) ? Number(pid) : undefined;
  } catch {
    return undefined;
  }
}

function exists(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === 'EPERM';
  }
}

/** A process's state and age, as `S 1-02:03:04`; or nothing if `ps` cannot say. */
async function describe(pid: number): Promise<string> {
  const { execFile } = await import('node:child_process');
  const args = ['-o', 'stat=', '-o', 'etime=', '-p', String(pid)];
  return new Promise((resolve) => {
    execFile('/bin/ps', args, { timeout: PS_TIMEOUT_MS }, (_, stdout) => resolve(stdout.trim()));
  });
}

/** Whether the process that created a socket is still running. When in doubt, it answers true. */
export async function hasLiveOwner(path: string, socket: BigIntStats): Promise<boolean> {
  const pid = ownerOf(path, socket.ino);
  if (pid === undefined || !exists(pid)) return false;
  const found = /^(\S+)\s+(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)$/.exec(await describe(pid));
  if (!found) return exists(pid);
  const [days, hours, minutes, seconds] = found.slice(2).map((part) => Number(part ?? 0));
  const ageMs = 1000 * (((days! * 24 + hours!) * 60 + minutes!) * 60 + seconds!);
  // A zombie holds no socket, and a process that is younger than the socket has only reused the
  // pid.
  const isOldEnough = Date.now() - ageMs <= Number(socket.mtimeMs) + AGE_SLACK_MS;
  return !found[1]!.startsWith('Z') && isOldEnough;
}
