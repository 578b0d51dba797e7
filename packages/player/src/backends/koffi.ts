import { messageOf, WavepipeError } from '@wavepipe/core';
import type * as KoffiModule from 'koffi';

export type Koffi = typeof KoffiModule;

/** A C pointer, as koffi hands it out. */
export type Pointer = bigint;

/** koffi gives a call in the thread pool a stack of only 128 KiB, and drivers expect a thread's. */
const ASYNC_STACK_BYTES = 2 ** 20;

let loading: Promise<Koffi> | undefined;

async function importKoffi(): Promise<Koffi> {
  const koffi = await import('koffi');
  koffi.config({ async_stack_size: ASYNC_STACK_BYTES });
  return koffi;
}

export async function loadKoffi(): Promise<Koffi> {
  try {
    return await (loading ??= importKoffi());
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
 * Keeps a native library loaded until the process ends. koffi unloads a library when its thread
 * ends, and at `process.exit` that would crash a stream that is still running.
 */
export function pinLibrary(koffi: Koffi, path: string): void {
  if (process.platform === 'win32')
    koffi.load('kernel32.dll').func('void * __stdcall LoadLibraryW(const char16_t *)')(path);
  else koffi.load(null).func('void *dlopen(const char *, int)')(path, RTLD_LAZY);
}
