// Finds the package's other programs, which are the player and the worker threads, and gives their
// environment.
import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { Module } from 'node:module';
import { dirname, isAbsolute, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { VERSION } from '@wavepipe/core';

export const BUNDLE_ADVICE =
  'A bundle needs wavepipe installed beside it, or a player that is running. To leave it out of the bundle, ' +
  'give esbuild --external:wavepipe, or webpack externals: { wavepipe: "node-commonjs wavepipe" }.';

function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

/**
 * The `dist` folder of the wavepipe that is installed beside a bundle, if it has this exact
 * version.
 */
function installedFolder(bundle: string): string | undefined {
  // webpack would put `undefined` in place of a `createRequire` that is imported by name.
  const manifest = Module.createRequire(bundle).resolve('wavepipe/package.json');
  const { version } = JSON.parse(readFileSync(manifest, 'utf8')) as { version?: string };
  return version === VERSION ? join(dirname(manifest), 'dist') : undefined;
}

/**
 * Where this code may be running from. A CommonJS bundle has no `import.meta`, and webpack's has
 * the path at which it was built, which need not exist where it runs.
 */
const OWN_FILES: readonly (() => string)[] = [
  () => fileURLToPath(import.meta.url),
  () => __filename,
  () => realpathSync(process.argv[1]!),
];

/**
 * Finds one of the programs in `dist`. It avoids `new URL`, which a bundler would take for a file
 * to copy.
 */
export function findProgram(name: string): string | undefined {
  for (const ownFile of OWN_FILES) {
    const own = attempt(ownFile);
    if (!own || !isAbsolute(own)) continue;
    const inFolder = (folder?: string) =>
      folder && existsSync(join(folder, name)) ? join(folder, name) : undefined;
    // Beside a bundle, a file of this name may be the user's own.
    const isOurFolder = existsSync(join(dirname(own), 'wavepipe.cjs'));
    const installed = isOurFolder ? undefined : attempt(() => installedFolder(own));
    const found = inFolder(installed) ?? inFolder(dirname(own));
    if (found) return found;
  }
  return undefined;
}

/**
 * Matches the options of Yarn's Plug'n'Play, without which a program could not find its
 * dependencies.
 */
const PNP_OPTIONS = /--[\w-]+ +(?:"[^"]*\.pnp\.[\w.]+"|\S*\.pnp\.[\w.]+)/g;

/**
 * The environment for one of the programs. The host's other Node options, such as loaders, are
 * removed.
 */
export function programEnv(): NodeJS.ProcessEnv {
  const kept = process.env.NODE_OPTIONS?.match(PNP_OPTIONS) ?? [];
  return { ...process.env, NODE_OPTIONS: kept.join(' ') };
}
