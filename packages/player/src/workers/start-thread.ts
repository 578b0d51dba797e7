import { Worker, type WorkerOptions } from 'node:worker_threads';
import { BUNDLE_ADVICE, findProgram, programEnv } from './own-programs.js';

/** Runs one of the package's programs on a thread. */
export function startThread(name: string, options: WorkerOptions): Worker {
  const script = findProgram(name);
  if (!script)
    throw new Error(`its program, ${name}, was not found. ${BUNDLE_ADVICE.slice(0, -1)}`);
  return new Worker(script, { ...options, execArgv: [], env: programEnv() });
}
