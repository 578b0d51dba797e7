import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

/** Native code cannot be loaded from inside an Electron archive. */
export function outsideArchive(path: string): string {
  return path.replace(/\.asar(?=[\\/])/, '.asar.unpacked');
}

/** A file inside an optional package, if both are there. The package itself is not loaded. */
export function fileInPackage(name: string, file: string): string | undefined {
  try {
    const manifest = createRequire(import.meta.url).resolve(`${name}/package.json`);
    const path = outsideArchive(join(dirname(manifest), file));
    return existsSync(path) ? path : undefined;
  } catch {
    return undefined;
  }
}

/** naudiodon's addon, without its index.js, which installs a crash handler that writes crash.log. */
export function naudiodonAddon(): string | undefined {
  return fileInPackage('naudiodon', 'build/Release/naudiodon.node');
}
