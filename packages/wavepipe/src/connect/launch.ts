import { parse } from 'node:path';
import { codeOf, messageOf, printable, WavepipeError } from '@wavepipe/core';
import { BUNDLE_ADVICE, findProgram, programEnv, resolveOutput } from '@wavepipe/player';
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

const COMPILED_ADVICE =
  'A program that is compiled into one executable needs "wavepiped" on the PATH, or a player that is running.';

/** Whether `execPath` is the user's program, which would run itself again in place of any script. */
function isCompiled(): boolean {
  const { Deno } = globalThis as { Deno?: { build: { standalone?: boolean } } };
  if (Deno) return Deno.build.standalone === true;
  if (process.versions.bun) return /^(\/\$bunfs|B:.~BUN)[\\/]/.test(process.argv[1] ?? '');
  return process.getBuiltinModule?.('node:sea')?.isSea() === true;
}

/** This package's `wavepiped`; or, for a bundle that stands alone, the one on the PATH. */
function playerCommand(): [string, ...string[]] {
  const script = isCompiled() ? undefined : findProgram('wavepiped.js');
  if (!script) return ['wavepiped'];
  return [process.execPath, ...(process.versions.deno ? ['run', '--allow-all'] : []), script];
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
    env: { ...programEnv(), ELECTRON_RUN_AS_NODE: '1' },
  });
  const launch: Launch = { lostRace: false, release: () => void child.stderr.destroy() };
  let complaint = '';
  child.stderr.on(
    'data',
    (text: Buffer) => (complaint = (complaint + text).slice(0, MAX_COMPLAINT_LENGTH)),
  );
  child.on('error', (error) => {
    const advice = isCompiled()
      ? COMPILED_ADVICE
      : `"wavepiped" is not beside this program or on the PATH. ${BUNDLE_ADVICE}`;
    launch.failure = spawnFailed(codeOf(error) === 'ENOENT' ? advice : messageOf(error));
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
