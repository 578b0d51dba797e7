/**
 * Runs code that calls a user's listener. What that throws is still an uncaught exception, as from
 * any of Node's emitters, but comes by itself, and not in the middle of our own work.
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
 * Calls back when a signal is aborted, and returns the undoing. All who watch one signal share one
 * listener, since Node prints a warning at the eleventh.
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
  // The newest first, so that no member of a queue gets its turn.
  for (const callback of [...(watchers.get(this) ?? [])].toReversed()) isolated(callback);
}
