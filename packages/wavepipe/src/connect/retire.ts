// Decides whether a running player should give way to a new one. A player that the user started never does.
import { readFile } from 'node:fs/promises';
import { VERSION } from '@wavepipe/core';
import type { Player } from '@wavepipe/transport';
import { IDLE_FLAG, ownPlayerCommand } from './launch.js';

/** The first `localeCompare` in a process takes 10 ms, so the usual case does without it. */
const isOlder = (version: string) =>
  version !== VERSION && version.localeCompare(VERSION, 'en', { numeric: true }) < 0;

/** A process's arguments and environment, as words. It gives none where the system will not say. */
async function describeProcess(pid: number): Promise<string> {
  if (process.platform === 'linux') {
    const files = ['cmdline', 'environ'].map((name) => readFile(`/proc/${pid}/${name}`, 'utf8'));
    return (await Promise.all(files).catch(() => [])).join('').replaceAll('\0', ' ');
  }
  if (process.platform !== 'darwin') return '';
  const { execFile } = await import('node:child_process');
  const args = ['-E', '-ww', '-o', 'command=', '-p', String(pid)];
  return new Promise((resolve) => execFile('/bin/ps', args, (_, stdout) => resolve(stdout)));
}

/**
 * Players of release 0.1.0 do not say how they were started, and cannot check for themselves that
 * they are idle. Their launcher always gave them these flags and this variable.
 */
async function quitIfAutoStarted(player: Player): Promise<boolean> {
  const { pid, socket } = await player.status();
  const words = await describeProcess(Number(pid));
  const marks = [` --name=${socket} ${IDLE_FLAG} `, 'ELECTRON_RUN_AS_NODE=1'];
  if (socket !== player.address || !marks.every((mark) => words.includes(mark))) return false;
  const { connections, streams, recordings = [] } = await player.status();
  if (connections > 1 || streams.length > 0 || recordings.length > 0) return false;
  await player.quit();
  return true;
}

/** Asks an outdated or damaged player to give up its socket. If it has, the connection is closed. */
export async function retireIfOutdated(player: Player): Promise<boolean> {
  const { release, isAutoStarted, isDamaged } = player.origin;
  if (release !== undefined && !(isAutoStarted && (isDamaged || isOlder(release)))) return false;
  // A `wavepiped` from the PATH may be no newer than the one that is running.
  if (!ownPlayerCommand()) return false;
  // A failure means that the player has gone, perhaps because another client has retired it.
  const isGone = await (release === undefined ? quitIfAutoStarted(player) : player.retire()).catch(
    () => true,
  );
  if (isGone) await player.close();
  return isGone;
}
