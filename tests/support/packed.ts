// The package as users get it, and folders outside the checkout in which to install it.
import { execFileSync } from 'node:child_process';
import { cpSync } from 'node:fs';
import { ROOT } from './processes.js';

// The variables of the npm that runs these tests would point an inner one at the checkout.
export const NPM_ENV = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^npm_(?!config_(registry|nodedir|cafile))/.test(name),
  ),
);

export const inFolder = (cwd, command, ...args) =>
  execFileSync(command, args, { cwd, env: NPM_ENV, encoding: 'utf8', stdio: 'pipe' });

/** Leaves `wavepipe.tgz` in a folder. Packing builds, so it is done in a copy: other tests run from dist/. */
export function pack(home) {
  const copy = `${home}/copy`;
  for (const path of ['dist', 'docs', 'systemd', 'package.json', 'README.md', 'LICENSE'])
    cpSync(`${ROOT}/${path}`, `${copy}/${path}`, { recursive: true });
  inFolder(copy, 'npm', 'pkg', 'delete', 'scripts.prepare');
  cpSync(`${copy}/${inFolder(copy, 'npm', 'pack', '--silent').trim()}`, `${home}/wavepipe.tgz`);
}
