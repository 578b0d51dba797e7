import type { Koffi, Pointer } from '../koffi.js';

/**
 * PortAudio 19.6 can fail an assertion, and so end the process, if ALSA's configuration names
 * neither a `default` nor a `dmix` device. This says whether it is safe to start.
 */
export function alsaIsSetUp(koffi: Koffi): boolean {
  if (process.platform !== 'linux') return true;
  let alsa;
  try {
    alsa = koffi.load('libasound.so.2');
  } catch {
    // Then this PortAudio does not use ALSA.
    return true;
  }
  const top: [Pointer | null] = [null];
  if (alsa.func('int snd_config_update_ref(_Out_ void **)')(top) < 0) return false;
  const search = alsa.func('int snd_config_search(void *, const char *, void *)');
  const isSetUp = ['pcm.default', 'pcm.dmix'].some((key) => search(top[0], key, null) === 0);
  alsa.func('void snd_config_unref(void *)')(top[0]);
  return isSetUp;
}
