import { existsSync } from 'node:fs';
import { parse } from 'node:path';
import { fileURLToPath } from 'node:url';
import { codeOf, messageOf, printable, WavepipeError } from '@wavepipe/core';
import { resolveOutput } from '@wavepipe/player';
import { resolveAddress } from '@wavepipe/transport';

/** A player that was started for a producer leaves this long after its last client. */
const IDLE_SECONDS = 10;
const MAX_COMPLAINT_LENGTH = 2000;

/** A player that is starting. */
export interface Launch {
  /** Set when it has ended, or could not be run. */
  failure?: WavepipeError;
  /** Whether it ended because another player had the socket. */
  lostRace: boolean;
  /** Stops listening to it. */
  release(): void;
}

/** The `wavepiped` beside this file; or, from inside a bundle, the one on the PATH. */
function playerCommand(): [string, ...string[]] {
  // A CommonJS bundle has no import.meta.
  const script = import.meta.url && fileURLToPath(new URL('./wavepiped.js', import.meta.url));
  return script && existsSync(script) ? [process.execPath, script] : ['wavepiped'];
}

function spawnFailed(reason: string): WavepipeError {
  return new WavepipeError('SPAWN_FAILED', `The player did not start: ${printable(reason)}`);
}

/** Starts a player that outlives this process. */
export async function launchPlayer(name: string): Promise<Launch> {
  // Loaded only here, since a producer that finds a player running would start later for it.
  const { spawn } = await import('node:child_process');
  const [command, ...script] = playerCommand();
  const { device } = resolveOutput({});
  const flags = [`--name=${resolveAddress(name).fullName}`, `--exit-when-idle=${IDLE_SECONDS}`];

  const child = spawn(command, [...script, ...flags, ...(device ? [`--device=${device}`] : [])], {
    detached: true,
    windowsHide: true,
    // It must not keep the producer's folder in use, so every path above is a full one.
    cwd: parse(process.execPath).root,
    stdio: ['ignore', 'ignore', 'pipe'],
    // In Electron, execPath is the app, which runs as Node only when told.
    env: { ...process.env, ELECTRON_RUN_AS_NODE: '1', NODE_OPTIONS: '' },
  });
  const launch: Launch = { lostRace: false, release: () => void child.stderr.destroy() };
  let complaint = '';
  child.stderr.on(
    'data',
    (text: Buffer) => (complaint = (complaint + text).slice(0, MAX_COMPLAINT_LENGTH)),
  );
  child.on('error', (error) => {
    const isMissing = codeOf(error) === 'ENOENT';
    launch.failure = spawnFailed(
      isMissing
        ? '"wavepiped" is not beside this program or on the PATH. Start it first.'
        : messageOf(error),
    );
  });
  child.on('close', (code, signal) => {
    const reason = complaint
      .replace(/^wavepiped: /, '')
      .trim()
      .replace(/\s+/g, ' ');
    launch.lostRace = code === 0 || reason.startsWith('A player is already running');
    launch.failure ??= spawnFailed(reason || `it ended with ${signal ?? `code ${code}`}.`);
  });
  child.unref();
  return launch;
}
