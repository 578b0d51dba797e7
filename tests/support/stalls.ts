import { monitorEventLoopDelay } from 'node:perf_hooks';

/**
 * Awaits `work`, and gives its result with the longest time for which this process could not run.
 * A child process has no part in that time, so it tells a stalled machine from a fault in the child.
 */
export async function withStallMs(work) {
  const delays = monitorEventLoopDelay({ resolution: 10 });
  delays.enable();
  const result = await work.finally(() => delays.disable());
  return { ...result, stallMs: delays.max / 1e6 };
}
