// The package's other programs, the player and its threads: where they are, and how they are started.
import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { VERSION } from '@wavepipe/core';

export const BUNDLE_ADVICE =
  'A bundle needs wavepipe installed beside it, or a player that is running. To leave it out of the bundle, ' +
  'give esbuild --external:wavepipe, or webpack externals: { wavepipe: "module wavepipe" }.';

/** The `dist` of this very release, as a bundle finds it installed. */
function installedFolder(bundle: string): string | undefined {
  try {
    const manifest = createRequire(bundle).resolve('wavepipe/package.json');
    const { version } = JSON.parse(readFileSync(manifest, 'utf8')) as { version?: string };
    return version === VERSION ? join(dirname(manifest), 'dist') : undefined;
  } catch {
    return undefined;
  }
}

/** The path is joined by hand, since a bundler would take `new URL` for a file to copy. */
export function findProgram(name: string): string | undefined {
  // A CommonJS bundle has no import.meta.
  const own = import.meta.url ? fileURLToPath(import.meta.url) : process.argv[1];
  if (!own) return undefined;
  const inFolder = (folder?: string) =>
    folder && existsSync(join(folder, name)) ? join(folder, name) : undefined;
  return inFolder(dirname(own)) ?? inFolder(installedFolder(own));
}

/** Yarn's Plug'n'Play, without which a program could not find its dependencies. */
const PNP_OPTIONS = /--[\w-]+ +(?:"[^"]*\.pnp\.[\w.]+"|\S*\.pnp\.[\w.]+)/g;

/** The host's other flags, such as its loaders, are not for these programs. */
export function programEnv(): NodeJS.ProcessEnv {
  const kept = process.env.NODE_OPTIONS?.match(PNP_OPTIONS) ?? [];
  return { ...process.env, NODE_OPTIONS: kept.join(' ') };
}
