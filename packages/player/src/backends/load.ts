import type { Backend, BackendName } from './backend.js';
import { FileBackend } from './clocked/file.js';
import { nullBackend } from './clocked/null.js';
import { loadKoffi } from './koffi.js';
import { NaudiodonBackend } from './naudiodon/backend.js';
import { naudiodonAddon } from './naudiodon/locate.js';
import { loadPortAudio } from './portaudio/backend.js';
import { WinmmBackend } from './winmm/backend.js';
import { bindWinmm } from './winmm/binding.js';

async function defaultBackend(): Promise<BackendName> {
  try {
    await loadKoffi();
  } catch (error) {
    if (naudiodonAddon()) return 'naudiodon';
    throw error;
  }
  return process.platform === 'win32' ? 'winmm' : 'portaudio';
}

/** Loads a back end for one output, or throws NO_BACKEND saying what to install. */
export async function loadBackend(name?: BackendName): Promise<Backend> {
  switch (name ?? (await defaultBackend())) {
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
