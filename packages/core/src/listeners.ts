/**
 * Runs code that calls a user's listener. An exception from it is rethrown on the next tick. It is
 * then uncaught, as with Node's own emitters, but cannot interrupt the caller's work.
 */
export function isolated(call: () => unknown): void {
  try {
    call();
  } catch (error) {
    process.nextTick(() => {
      throw error;
    });
  }
}

const watchers = new WeakMap<AbortSignal, Set<() => void>>();

/**
 * Calls back when a signal is aborted, and returns a function that cancels this. All callbacks on
 * one signal share one listener, since Node prints a warning at the eleventh.
 */
export function onAbort(signal: AbortSignal, callback: () => void): () => void {
  const callbacks = watchers.get(signal) ?? new Set();
  if (callbacks.size === 0) signal.addEventListener('abort', tellWatchers);
  watchers.set(signal, callbacks.add(callback));
  return () => {
    callbacks.delete(callback);
    if (callbacks.size === 0) signal.removeEventListener('abort', tellWatchers);
  };
}

function tellWatchers(this: AbortSignal): void {
  // Go from newest to oldest, so that aborting a stream does not start the next one in its queue.
  for (const callback of [...(watchers.get(this) ?? [])].toReversed()) isolated(callback);
}
