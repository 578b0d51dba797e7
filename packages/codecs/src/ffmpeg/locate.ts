import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';

/** A command to spawn without a shell. `args` go before ffmpeg's own arguments. */
export interface FfmpegCommand {
  readonly command: string;
  readonly args: readonly string[];
  readonly env?: NodeJS.ProcessEnv;
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    // A folder on the PATH may be missing or unreadable.
    return false;
  }
}

/**
 * Finds the program that a `.cmd` shim of npm, pnpm or Yarn runs. The shim has a line such as
 * `"%dp0%\…\program" %*`.
 */
function shimTarget(folder: string, shim: string): string | undefined {
  const calls = readFileSync(shim, 'utf8').matchAll(/"%(?:dp0%|~dp0)([^"%]+)"\s+%\*/g);
  return [...calls].map(([, path]) => join(folder, ...path!.split('\\'))).find(isFile);
}

/**
 * How to run the ffmpeg that is on the PATH. On Windows, a package manager installs it as a `.cmd`
 * file, which only a shell can run. A shell would parse file names, so the shim is read instead.
 */
export function findFfmpeg(platform = process.platform, env = process.env): FfmpegCommand {
  const folders = platform === 'win32' ? (env.PATH ?? env.Path ?? '').split(';') : [];
  for (const folder of folders.map((entry) => entry.replaceAll('"', '')).filter(Boolean)) {
    const [program, shim] = [join(folder, 'ffmpeg.exe'), join(folder, 'ffmpeg.cmd')];
    const target = isFile(program) ? program : isFile(shim) ? shimTarget(folder, shim) : undefined;
    if (!target || /\.(cmd|bat|ps1|sh)$/i.test(target)) continue;
    if (/\.exe$/i.test(target)) return { command: target, args: [] };
    return {
      command: process.execPath,
      args: [target],
      env: { ...env, ELECTRON_RUN_AS_NODE: '1' },
    };
  }
  return { command: 'ffmpeg', args: [] };
}
