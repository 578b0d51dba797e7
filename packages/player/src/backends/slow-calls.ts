// Opening, closing and listing devices can take hundreds of milliseconds, in which the audio thread
// could serve no other device. Such calls go to Node's thread pool.
import { promises as files } from 'node:fs';
import type { KoffiFunc } from 'koffi';

/** A thread pool that starts no work for this long is occupied by the host. */
const POOL_WAIT_MS = 250;

export const slowCalls = {
  /**
   * Whether anything else needs the audio thread. If not, a call is made directly, which is quicker
   * and does not depend on the host leaving the thread pool free.
   */
  mustNotBlock: () => false,
  /** How many calls are in the thread pool. */
  pending: 0,
};

/**
 * Gives the thread pool a trivial job, and says whether it was done in time. A call that waited
 * behind the host's own jobs could not be taken back, and the watchdog would take it for a hang.
 */
function isPoolFree(): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, POOL_WAIT_MS, false);
    const onDone = () => {
      clearTimeout(timer);
      resolve(true);
    };
    files.access(process.execPath).then(onDone, onDone);
  });
}

/** Calls a function that koffi has bound, without disturbing any other device if possible. */
export async function callSlow<Arguments extends unknown[]>(
  native: (...args: Arguments) => number,
  ...args: Arguments
): Promise<number> {
  if (!slowCalls.mustNotBlock() || !(await isPoolFree())) return native(...args);
  slowCalls.pending++;
  try {
    const bound = native as KoffiFunc<(...args: unknown[]) => number>;
    return await new Promise((resolve, reject) =>
      bound.async(...args, (error: unknown, result: number) =>
        error ? reject(error) : resolve(result),
      ),
    );
  } finally {
    slowCalls.pending--;
  }
}
