// Starts the shared player so that it does not depend on the process that started it.
import type { ChildProcess, SpawnOptions } from 'node:child_process';
import type { Socket } from 'node:net';
import { parse } from 'node:path';
import { codeOf, messageOf, printable, WavepipeError } from '@wavepipe/core';
import { BUNDLE_ADVICE, findProgram, programEnv, resolveOutput } from '@wavepipe/player/start';
import { withoutLeakedFiles } from './leaked-files.js';

/** A player that was started for a producer exits this long after its last client. */
export const IDLE_FLAG = '--exit-when-idle=10';
const START_TIMEOUT_MS = 30_000;
const MAX_STDERR_LENGTH = 2000;
const COMMAND_NOT_FOUND = 127;

/** These variables route one program's audio, so they must not apply to every client of the player. */
const CLIENT_VARIABLES = /^PULSE_(SINK|SOURCE|LATENCY_MSEC|PROP.*)$/;

const COMPILED_ADVICE =
  'A program that is compiled into one executable needs "wavepiped" on the PATH, or a player that is running.';

type Command = readonly [program: string, ...args: string[]];

/** The launches that are under way in this process, by socket. */
const launches = new Map<string, Promise<WavepipeError | undefined>>();

/** Whether `execPath` is the user's program, which would run itself again in place of any script. */
function isCompiled(): boolean {
  const { Deno } = globalThis as { Deno?: { build: { standalone?: boolean } } };
  if (Deno) return Deno.build.standalone === true;
  if (process.versions.bun) return /^(\/\$bunfs|B:.~BUN)[\\/]/.test(process.argv[1] ?? '');
  return process.getBuiltinModule?.('node:sea')?.isSea() === true;
}

/** The command of this release's own `wavepiped`. A bundle that stands alone has none. */
export function ownPlayerCommand(): Command | undefined {
  const script = isCompiled() ? undefined : findProgram('wavepiped.cjs');
  if (!script) return undefined;
  return [process.execPath, ...(process.versions.deno ? ['run', '--allow-all'] : []), script];
}

function playerEnv(socket: string): NodeJS.ProcessEnv {
  const inherited = Object.entries(programEnv()).filter(([name]) => !CLIENT_VARIABLES.test(name));
  return {
    ...Object.fromEntries(inherited),
    WAVEPIPE_NAME: socket,
    // The player has another working directory, so a file's path is made absolute here.
    WAVEPIPE_DEVICE: resolveOutput({}).device,
    WAVEPIPE_AUTO_STARTED: '1',
    // In Electron, execPath is the app, which runs as Node only when it is told to.
    ELECTRON_RUN_AS_NODE: '1',
  };
}

/**
 * Wraps a command in a shell that starts it and exits. The player is then no descendant of this
 * process, so a process manager that kills our whole tree does not find it. That takes about 1 ms,
 * where a second Node would take 40. The shell's script is fixed: it never parses a path or a name.
 */
function orphaned(command: Command, env: NodeJS.ProcessEnv): [Command, SpawnOptions] {
  if (process.platform !== 'win32') {
    const script = `command -v "$1" >/dev/null || exit ${COMMAND_NOT_FOUND}; "$@" &`;
    // The name is there for people who read a list of processes.
    const flags = [`--name=${env.WAVEPIPE_NAME}`, IDLE_FLAG];
    return [['/bin/sh', '-c', script, 'sh', ...command, ...flags], { detached: true, env }];
  }
  // A Windows path cannot contain a quotation mark, and cmd does not expand a variable's value again.
  const words = command.map((word, i) => [`WAVEPIPE_ARG_${i}`, word]);
  const line = `start "" /b ${words.map(([name]) => `"%${name}%"`).join(' ')} ${IDLE_FLAG}`;
  return [
    [process.env.ComSpec ?? 'cmd.exe', '/d', '/v:off', '/c', line],
    { windowsVerbatimArguments: true, env: { ...env, ...Object.fromEntries(words) } },
  ];
}

/** Resolves when the player listens or has exited: with an error, unless another try may help. */
function outcomeOf(child: ChildProcess, isDirect: boolean): Promise<WavepipeError | undefined> {
  const pipes = [child.stdout, child.stderr] as Socket[];
  let stderr = '';
  let timer: NodeJS.Timeout | undefined;
  return new Promise<string | undefined>((resolve) => {
    const notFound = isCompiled()
      ? COMPILED_ADVICE
      : `"wavepiped" is not beside this program or on the PATH. ${BUNDLE_ADVICE}`;
    // The player's only line on stdout says that it listens.
    pipes[0]?.once('data', () => resolve(undefined));
    pipes[1]?.on('data', (text: Buffer) => (stderr = (stderr + text).slice(0, MAX_STDERR_LENGTH)));
    child.on('error', (error) => {
      const reason = codeOf(error) === 'ENOENT' ? notFound : messageOf(error);
      resolve(isDirect ? reason : undefined);
    });
    child.on('close', (code, signal) => {
      const reason = stderr
        .replace(/^wavepiped: /, '')
        .trim()
        .replace(/\s+/g, ' ');
      if (code === COMMAND_NOT_FOUND) resolve(notFound);
      else if (reason.startsWith('A player is already running')) resolve(undefined);
      else resolve(reason || (isDirect ? `it ended with ${signal ?? `code ${code}`}.` : undefined));
    });
    timer = setTimeout(resolve, START_TIMEOUT_MS, 'it took too long. Run "wavepiped" to see why.');
    // In Deno, `unref` throws for a child that did not start, which would hide the reason.
    for (const handle of [child.pid ? child : undefined, timer, ...pipes]) handle?.unref?.();
  }).then((reason) => {
    clearTimeout(timer);
    for (const pipe of pipes) pipe?.destroy();
    if (reason === undefined) return undefined;
    return new WavepipeError('SPAWN_FAILED', `The player did not start: ${printable(reason)}`);
  });
}

async function launch(socket: string, isDirect: boolean): Promise<WavepipeError | undefined> {
  // A producer that finds a player running does not need this module, and starts sooner without it.
  const { spawn } = await import('node:child_process');
  const own = ownPlayerCommand();
  const command = own ?? ['wavepiped'];
  const env = playerEnv(socket);
  // cmd would show a dialog for a program that is not on the PATH.
  isDirect ||= !own && process.platform === 'win32';
  const [[program, ...args], options]: [Command, SpawnOptions] = isDirect
    ? [[...command, IDLE_FLAG], { detached: true, env }]
    : orphaned(command, env);
  // The player must not keep the producer's working directory in use.
  const cwd = parse(process.execPath).root;
  const child = withoutLeakedFiles(['ignore', 'pipe', 'pipe'], (stdio) =>
    spawn(program, args, { ...options, stdio, cwd, windowsHide: true }),
  );
  return outcomeOf(child, isDirect);
}

/**
 * Starts a player on a socket, unless this process is already starting one there. Resolves with an
 * error if it failed for a reason that it could name. With `isDirect`, no shell is used.
 */
export function launchPlayer(
  socket: string,
  isDirect: boolean,
): Promise<WavepipeError | undefined> {
  const pending =
    launches.get(socket) ?? launch(socket, isDirect).finally(() => launches.delete(socket));
  launches.set(socket, pending);
  return pending;
}
