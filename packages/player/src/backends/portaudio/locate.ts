import { fileURLToPath } from 'node:url';
import { messageOf, printable, quote, WavepipeError } from '@wavepipe/core';
import { fileInPackage, outsideArchive } from '../naudiodon/locate.js';

interface Platform {
  readonly system: readonly string[];
  /** Where naudiodon keeps its copy, by processor. */
  readonly shipped: Readonly<Record<string, string>>;
  readonly remedy: string;
}

const UNIX: Platform = {
  system: ['libportaudio.so.2', 'libportaudio.so'],
  shipped: { x64: 'bin/libportaudio.so.2', arm: 'bin_armhf/libportaudio.so.2' },
  remedy: 'Install it: "sudo apt install libportaudio2", or your system\'s "portaudio" package.',
};

const PLATFORMS: Readonly<Record<string, Platform>> = {
  darwin: {
    system: ['', '/opt/homebrew/lib/', '/usr/local/lib/', '/opt/local/lib/'].map(
      (folder) => `${folder}libportaudio.2.dylib`,
    ),
    // naudiodon's is for Intel alone; naudiodon2's also runs on Apple silicon.
    shipped: { x64: 'bin/libportaudio.dylib', arm64: 'bin/libportaudio.dylib' },
    remedy: 'Install it: "brew install portaudio".',
  },
  win32: {
    system: ['portaudio.dll', 'portaudio_x64.dll', 'libportaudio-2.dll'],
    shipped: { x64: 'bin/portaudio_x64.dll' },
    remedy: 'Use the winmm back end, which needs nothing installed.',
  },
};

/** The copies that scripts/portaudio.mjs puts beside the audio thread's file. */
const BUNDLED: Readonly<Record<string, string>> = {
  'darwin arm64': 'darwin/libportaudio.dylib',
  'darwin x64': 'darwin/libportaudio.dylib',
  'linux x64': 'linux-x64/libportaudio.so.2',
  'win32 x64': 'win32-x64/portaudio_x64.dll',
};

function bundled(platform: string, arch: string): string[] {
  const file = BUNDLED[`${platform} ${arch}`];
  return file ? [outsideArchive(fileURLToPath(new URL(`portaudio/${file}`, import.meta.url)))] : [];
}

/**
 * Loads WAVEPIPE_PORTAUDIO if that is set. Otherwise it tries the system's PortAudio, which is
 * built for that system's audio, then the copy in this package, and then naudiodon's.
 */
export function locatePortAudio<T>(
  load: (path: string) => T,
  { platform, arch, env }: Pick<NodeJS.Process, 'platform' | 'arch' | 'env'> = process,
): { path: string; library: T } {
  const { system, shipped, remedy } = PLATFORMS[platform] ?? UNIX;
  const file = shipped[arch];
  const packaged = ['naudiodon', 'naudiodon2'].flatMap(
    (name) => (file && fileInPackage(name, `portaudio/${file}`)) ?? [],
  );
  const override = env.WAVEPIPE_PORTAUDIO;

  let reason = '';
  for (const path of override ? [override] : [...system, ...bundled(platform, arch), ...packaged]) {
    try {
      return { path, library: load(path) };
    } catch (error) {
      reason = printable(messageOf(error));
    }
  }
  throw new WavepipeError(
    'NO_BACKEND',
    override
      ? `PortAudio did not load from WAVEPIPE_PORTAUDIO, ${quote(override)} (${reason}). Unset it. ${remedy}`
      : `PortAudio was not found. ${remedy} Or set WAVEPIPE_PORTAUDIO to the library's path.`,
  );
}
