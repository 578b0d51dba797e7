import type { Backend } from './backend.js';
import type { BackendName } from '../shared/backend-names.js';
import { type Koffi, loadKoffi } from './koffi.js';
import { LinuxDefault } from './linux-default.js';
import { loadPortAudio } from './portaudio/backend.js';
import { PulseBackend } from './pulse/backend.js';

async function loadDefault(): Promise<Backend> {
  let koffi: Koffi;
  try {
    koffi = await loadKoffi();
  } catch (error) {
    if ((await import('./naudiodon/locate.js')).naudiodonAddon()) return loadBackend('naudiodon');
    throw error;
  }
  if (process.platform === 'win32') return loadBackend('winmm');
  if (process.platform !== 'linux') return loadPortAudio(koffi);

  let pulse: PulseBackend | undefined;
  try {
    pulse = new PulseBackend(koffi);
  } catch {
    // libpulse is not installed, so only PortAudio is left.
  }
  return LinuxDefault.load(pulse, () => loadPortAudio(koffi));
}

/** Loads a back end for one output or input, or throws NO_BACKEND saying what to install. */
export async function loadBackend(name?: BackendName): Promise<Backend> {
  switch (name) {
    case undefined:
      return loadDefault();
    case 'pulse':
      return new PulseBackend(await loadKoffi());
    case 'portaudio':
      return loadPortAudio(await loadKoffi());
    // These are imported on demand, since the modules of Node that they need take time to load.
    case 'winmm': {
      const { bindWinmm } = await import('./winmm/binding.js');
      return new (await import('./winmm/backend.js')).WinmmBackend(bindWinmm(await loadKoffi()));
    }
    case 'naudiodon':
      return new (await import('./naudiodon/backend.js')).NaudiodonBackend();
    case 'file':
      return new (await import('./clocked/file.js')).FileBackend();
    case 'null':
      return (await import('./clocked/null.js')).nullBackend;
  }
}
