import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

/**
 * Maps a path to Electron's unpacked copy, since native code cannot load from inside an archive.
 */
export function outsideArchive(path: string): string {
  return path.replace(/\.asar(?=[\\/])/, '.asar.unpacked');
}

/** The path of a file in an optional package, if it exists. The package itself is not loaded. */
export function fileInPackage(name: string, file: string): string | undefined {
  try {
    const manifest = createRequire(import.meta.url).resolve(`${name}/package.json`);
    const path = outsideArchive(join(dirname(manifest), file));
    return existsSync(path) ? path : undefined;
  } catch {
    return undefined;
  }
}

/**
 * The path of naudiodon's addon. It is loaded directly, since the package's index.js installs a
 * crash handler that writes crash.log.
 */
export function naudiodonAddon(): string | undefined {
  return fileInPackage('naudiodon', 'build/Release/naudiodon.node');
}
