// Reads facts about devices from ALSA's configuration, since PortAudio does not report them.
import type { Koffi, Pointer } from '../koffi.js';

const SOUND_SERVERS = ['pulse', 'pipewire'];

export interface AlsaConfig {
  /**
   * Whether PortAudio can be initialised. Version 19.6 can fail an assertion, and so end the
   * process, if the configuration names neither a `default` nor a `dmix` device.
   */
  isSafe(): boolean;
  /** Whether a device is a sound server's ALSA plug-in, which reports an inexact position. */
  isSoundServer(device: string): boolean;
}

const NO_ALSA: AlsaConfig = { isSafe: () => true, isSoundServer: () => false };

function bind(koffi: Koffi) {
  const alsa = koffi.load('libasound.so.2');
  return {
    acquire: alsa.func('int snd_config_update_ref(_Out_ void **)'),
    release: alsa.func('void snd_config_unref(void *)'),
    search: alsa.func('int snd_config_search(void *, const char *, _Out_ void **)'),
    getString: alsa.func('int snd_config_get_string(void *, _Out_ const char **)'),
  };
}

export function loadAlsaConfig(koffi: Koffi): AlsaConfig {
  if (process.platform !== 'linux') return NO_ALSA;
  let api: ReturnType<typeof bind>;
  try {
    api = bind(koffi);
  } catch {
    // libasound is not installed, so this PortAudio does not use ALSA.
    return NO_ALSA;
  }

  /**
   * The string at a key. It is empty for a value of another type, and undefined for a missing key.
   */
  function read(key: string): string | undefined {
    const top: [Pointer | null] = [null];
    const node: [Pointer | null] = [null];
    const text: [string | null] = [null];
    if (api.acquire(top) < 0) return undefined;
    const isThere = api.search(top[0], key, node) === 0;
    const isText = isThere && api.getString(node[0], text) === 0;
    api.release(top[0]);
    return isText ? (text[0] ?? '') : isThere ? '' : undefined;
  }

  return {
    isSafe: () => read('pcm.default') !== undefined || read('pcm.dmix') !== undefined,
    // The server can be the device's type, the target of an alias, or the slave of a converter.
    isSoundServer: (device) =>
      ['.type', '', '.slave.pcm'].some((key) =>
        SOUND_SERVERS.includes(read(`pcm.${device}${key}`) ?? ''),
      ),
  };
}
