import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

/** A file inside an optional package, if both are there. The package itself is not loaded. */
export function fileInPackage(name: string, file: string): string | undefined {
  try {
    const manifest = createRequire(import.meta.url).resolve(`${name}/package.json`);
    // Native code cannot be loaded from inside an Electron archive.
    const path = join(dirname(manifest), file).replace(/\.asar(?=[\\/])/, '.asar.unpacked');
    return existsSync(path) ? path : undefined;
  } catch {
    return undefined;
  }
}

/** naudiodon's addon, without its index.js, which installs a crash handler that writes crash.log. */
export function naudiodonAddon(): string | undefined {
  return fileInPackage('naudiodon', 'build/Release/naudiodon.node');
}
