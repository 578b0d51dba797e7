import { messageOf, WavepipeError } from '@wavepipe/core';
import type * as KoffiModule from 'koffi';

export type Koffi = typeof KoffiModule;

/** A C pointer, as koffi hands it out. */
export type Pointer = bigint;

export async function loadKoffi(): Promise<Koffi> {
  try {
    return await import('koffi');
  } catch (error) {
    throw new WavepipeError(
      'NO_BACKEND',
      `koffi, which calls the audio library, did not load (${messageOf(error).split('\n')[0]}). ` +
        'Install wavepipe again, with its optional dependencies.',
      { cause: error },
    );
  }
}

const RTLD_LAZY = 1;

/**
 * Keeps a library loaded for good. koffi unloads it as its thread ends, which at `process.exit` can
 * be under a stream that is still running.
 */
export function pinLibrary(koffi: Koffi, path: string): void {
  if (process.platform === 'win32')
    koffi.load('kernel32.dll').func('void * __stdcall LoadLibraryW(const char16_t *)')(path);
  else koffi.load(null).func('void *dlopen(const char *, int)')(path, RTLD_LAZY);
}
