import type { Backend, BackendName } from './backend.js';
import { FileBackend } from './clocked/file.js';
import { nullBackend } from './clocked/null.js';
import { type Koffi, loadKoffi } from './koffi.js';
import { LinuxDefault } from './linux-default.js';
import { NaudiodonBackend } from './naudiodon/backend.js';
import { naudiodonAddon } from './naudiodon/locate.js';
import { loadPortAudio } from './portaudio/backend.js';
import { PulseBackend } from './pulse/backend.js';
import { WinmmBackend } from './winmm/backend.js';
import { bindWinmm } from './winmm/binding.js';

async function loadDefault(): Promise<Backend> {
  let koffi: Koffi;
  try {
    koffi = await loadKoffi();
  } catch (error) {
    if (naudiodonAddon()) return new NaudiodonBackend();
    throw error;
  }
  if (process.platform === 'win32') return loadBackend('winmm');
  if (process.platform !== 'linux') return loadPortAudio(koffi);

  let pulse: PulseBackend | undefined;
  try {
    pulse = new PulseBackend(koffi);
  } catch {
    // With no libpulse there is PortAudio alone.
  }
  return LinuxDefault.load(pulse, () => loadPortAudio(koffi));
}

/** Loads a back end for one output, or throws NO_BACKEND saying what to install. */
export async function loadBackend(name?: BackendName): Promise<Backend> {
  switch (name) {
    case undefined:
      return loadDefault();
    case 'pulse':
      return new PulseBackend(await loadKoffi());
    case 'portaudio':
      return loadPortAudio(await loadKoffi());
    case 'winmm':
      return new WinmmBackend(bindWinmm(await loadKoffi()));
    case 'naudiodon':
      return new NaudiodonBackend();
    case 'file':
      return new FileBackend();
    case 'null':
      return nullBackend;
  }
}
