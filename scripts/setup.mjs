// Makes a checkout ready, with nothing but Node and npm: installs with the pinned pnpm, then builds.
// Whatever is up to date is left alone.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const INSTALLED = 'node_modules/.installed';
/** The build writes this last. */
const BUILT = 'dist/types/packages/wavepipe/src/entries/speaker.d.cts';

function run(command, args, shell = false) {
  const { status } = spawnSync(command, args, {
    stdio: 'inherit',
    shell,
    env: { ...process.env, CI: 'true' },
  });
  if (status !== 0) process.exit(status ?? 1);
}

function lastChange(path) {
  if (!existsSync(path)) return 0;
  if (!statSync(path).isDirectory()) return statSync(path).mtimeMs;
  const sources = readdirSync(path).filter(
    (name) => !/^(node_modules|testing)$|\.test\.ts$/.test(name),
  );
  return Math.max(0, ...sources.map((name) => lastChange(join(path, name))));
}

if (lastChange('pnpm-lock.yaml') > lastChange(INSTALLED)) {
  const { packageManager } = JSON.parse(readFileSync('package.json', 'utf8'));
  const args = ['--yes', packageManager, 'install', '--frozen-lockfile', '--loglevel=warn'];
  console.log(`Installing with ${packageManager}...`);
  // On Windows, npx is a batch file.
  run('npx', args, process.platform === 'win32');
  writeFileSync(INSTALLED, '');
}

const inputs = ['packages', 'apps', 'scripts/build.mjs', 'scripts/portaudio.mjs', 'package.json'];
if (Math.max(...inputs.map(lastChange)) > lastChange(BUILT))
  run(process.execPath, ['scripts/build.mjs']);
