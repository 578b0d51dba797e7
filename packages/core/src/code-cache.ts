/** The loader in packages/cli passes this to a program that did not start from the code cache. */
declare const saveCodeCache: (() => void) | undefined;

/**
 * Saves the code that V8 has compiled so far, so that this program's next start is quicker. That
 * blocks for a few milliseconds. It does nothing if the program started from the cache.
 */
export function cacheCompiledCode(): void {
  if (typeof saveCodeCache === 'function') saveCodeCache();
}
