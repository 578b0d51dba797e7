import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';

/** A program to spawn with no shell: `args` go before ffmpeg's own. */
export interface FfmpegCommand {
  readonly command: string;
  readonly args: readonly string[];
  readonly env?: NodeJS.ProcessEnv;
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    // A folder on the PATH may be gone, or closed to this user.
    return false;
  }
}

/** What a shim of npm's, pnpm's or Yarn's hands its arguments to: `"%dp0%\…\program" %*`. */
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
