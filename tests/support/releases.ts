// Builds of the earlier releases, made from the repository's history.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { ROOT } from './processes.js';

export const RELEASES = ['6a6d67e', 'fd8ad32'];

/** The `dist` folder of a release. It is built once, with this checkout's dependencies. */
export function releaseDist(commit) {
  const dir = `${ROOT}/.cache/releases/${commit}`;
  if (existsSync(`${dir}/built`)) return `${dir}/dist`;
  rmSync(dir, { recursive: true, force: true });
  mkdirSync(dir, { recursive: true });
  const archive = execFileSync('git', ['-C', ROOT, 'archive', commit], { maxBuffer: 2 ** 28 });
  execFileSync('tar', ['-x', '-C', dir], { input: archive });
  // The build finds the PortAudio that this checkout has fetched.
  symlinkSync(`${ROOT}/.cache`, `${dir}/.cache`);
  execFileSync(process.execPath, ['scripts/build.mjs'], { cwd: dir });
  rmSync(`${dir}/.cache`);
  writeFileSync(`${dir}/built`, '');
  return `${dir}/dist`;
}
