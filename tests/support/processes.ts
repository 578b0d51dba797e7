import { spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url)).replace(/\/$/, '');
export const WAVEPIPE = [process.execPath, `${ROOT}/dist/wavepipe.cjs`];
export const WAVEPIPED = [process.execPath, `${ROOT}/dist/wavepiped.js`];

/** The command that runs a module, which can import 'wavepipe'. */
export const script = (code, ...flags) => [
  process.execPath,
  ...flags,
  '--input-type=module',
  '-e',
  code,
];

/** Looks until a condition holds. The test's own time limit is the only one. */
export async function until(condition) {
  let isOver = false;
  onTestFinished(() => void (isOver = true));
  for (;;) {
    const value = await condition();
    if (value) return value;
    if (isOver) throw new Error(`This never held: ${condition}`);
    await delay(15);
  }
}

/** A private folder that goes when the test ends. It is short, as socket paths must be. */
export function scratch() {
  const path = mkdtempSync('/tmp/wavepipe-test-');
  onTestFinished(() => rmSync(path, { recursive: true, force: true, maxRetries: 5 }));
  return path;
}

export function isAlive(pid) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

/** Starts a process that is killed when the test ends. `done` gives its code and output. */
export function start([command, ...args], { env, input, cwd = ROOT, ...options } = {}) {
  // No setting of the developer's reaches a test, and Node starts sooner with no extra certificates.
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^(WAVEPIPE_|NODE_|NO_COLOR|FORCE_COLOR)/.test(name),
  );
  const child = spawn(command, args, {
    cwd,
    env: { ...Object.fromEntries(inherited), ...env },
    ...options,
  });
  const [out, err] = [[], []];
  child.stdout?.on('data', (chunk) => out.push(chunk));
  child.stderr?.on('data', (chunk) => err.push(chunk));
  child.stdin?.on('error', () => {});
  if (input !== null) child.stdin?.end(input);

  const output = () => ({
    bytes: Buffer.concat(out),
    stdout: Buffer.concat(out).toString(),
    stderr: Buffer.concat(err).toString(),
  });
  const done = new Promise((resolve, reject) => {
    child
      .on('error', reject)
      .on('close', (code, signal) => resolve({ code: code ?? signal, ...output() }));
  });
  onTestFinished(() => void child.kill('SIGKILL'));

  async function printed(pattern) {
    const hasPrinted = () => pattern.test(output().stdout + output().stderr);
    await until(() => hasPrinted() || child.exitCode !== null || child.signalCode !== null);
    if (!hasPrinted()) await done;
    if (!hasPrinted()) throw new Error(`It ended before it printed ${pattern}: ${output().stderr}`);
  }
  return Object.assign(child, { done, output, printed });
}

export const run = (command, options) => start(command, options).done;

/** Runs a command that must succeed without a word on stderr, and gives its output. */
export async function succeed(command, options) {
  const result = await run(command, options);
  if (result.code !== 0 || result.stderr)
    throw new Error(
      `${command.at(-1).slice(0, 80)} gave ${result.code}: ${result.stderr}${result.stdout.slice(0, 2000)}`,
    );
  return result;
}
