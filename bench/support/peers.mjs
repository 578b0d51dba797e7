// The peers are compiled into a git-ignored folder, for the benchmark alone.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const HOME = fileURLToPath(new URL('../../.cache/peers', import.meta.url));
const dependencies = {
  audify: '1.10.1',
  naudiodon: '2.3.6',
  'node-web-audio-api': '1.0.9',
  speaker: '0.5.5',
};

export const requirePeer = createRequire(join(HOME, 'package.json'));

export function installPeers() {
  const audify = join(HOME, 'node_modules/audify');
  if (existsSync(join(audify, 'build/Release/audify.node'))) return;
  console.error('Compiling the peers...');
  const run = (cwd, command, ...args) => execFileSync(command, args, { cwd, stdio: 'pipe' });
  mkdirSync(HOME, { recursive: true });
  writeFileSync(join(HOME, 'package.json'), JSON.stringify({ private: true, dependencies }));
  run(HOME, 'npm', 'install', '--ignore-scripts');
  run(HOME, 'npm', 'rebuild', 'speaker', 'naudiodon', 'segfault-handler');
  // Built against this Node's own headers, so that nothing is fetched from outside npm.
  const headers = join(dirname(process.execPath), '../include/node');
  run(audify, '../.bin/cmake-js', 'compile', `--CDCMAKE_JS_INC=${headers}`);
}
