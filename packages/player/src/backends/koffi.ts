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
