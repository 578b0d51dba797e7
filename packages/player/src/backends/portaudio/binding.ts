// PortAudio v19's structs, functions and codes, under their own names.
import type { LibraryHandle } from 'koffi';
import type { Koffi, Pointer } from '../koffi.js';

export const paFloat32 = 1;
export const paInt32 = 2;
export const paClipOff = 1;
export const paDitherOff = 2;

export const paInvalidChannelCount = -9998;
export const paInvalidSampleRate = -9997;
export const paDeviceUnavailable = -9985;
export const paInputOverflowed = -9981;
export const paOutputUnderflowed = -9980;

export const paMME = 2;
export const paCoreAudio = 5;
export const paOSS = 7;
export const paALSA = 8;
export const paWASAPI = 13;
export const paPulseAudio = 16;
export const paSndio = 17;

export interface PaDeviceInfo {
  name: string;
  hostApi: number;
  maxInputChannels: number;
  maxOutputChannels: number;
  defaultSampleRate: number;
}

export interface PaHostApiInfo {
  type: number;
  name: string;
  defaultInputDevice: number;
  defaultOutputDevice: number;
}

export interface PaStreamParameters {
  device: number;
  channelCount: number;
  sampleFormat: number;
  suggestedLatency: number;
  hostApiSpecificStreamInfo: null;
}

export interface PortAudio {
  Pa_Initialize(): number;
  Pa_Terminate(): number;
  Pa_GetErrorText(code: number): string;
  Pa_GetDeviceCount(): number;
  Pa_GetDeviceInfo(device: number): PaDeviceInfo | undefined;
  Pa_GetHostApiInfo(hostApi: number): PaHostApiInfo | undefined;
  Pa_OpenStream(
    stream: [Pointer | null],
    input: PaStreamParameters | null,
    output: PaStreamParameters | null,
    rate: number,
    framesPerBuffer: number,
    flags: number,
    callback: null,
    userData: null,
  ): number;
  Pa_GetStreamInfo(stream: Pointer): { inputLatency: number; outputLatency: number } | undefined;
  Pa_StartStream(stream: Pointer): number;
  Pa_AbortStream(stream: Pointer): number;
  Pa_CloseStream(stream: Pointer): number;
  Pa_WriteStream(stream: Pointer, samples: Uint8Array, frames: number): number;
  Pa_GetStreamWriteAvailable(stream: Pointer): number;
  Pa_ReadStream(stream: Pointer, samples: Uint8Array, frames: number): number;
  Pa_GetStreamReadAvailable(stream: Pointer): number;
  /** Only a build with ALSA has this function. It affects every later opening in the process. */
  PaAlsa_SetNumPeriods?(periods: number): number;
}

export function bindPortAudio(koffi: Koffi, library: LibraryHandle): PortAudio {
  // C's `long` is 4 bytes on Windows and 32-bit ARM and 8 elsewhere, so koffi is left to size it.
  const parameters = koffi.struct({
    device: 'int',
    channelCount: 'int',
    sampleFormat: 'unsigned long',
    suggestedLatency: 'double',
    hostApiSpecificStreamInfo: 'void *',
  });
  const deviceInfo = koffi.struct({
    structVersion: 'int',
    name: 'const char *',
    hostApi: 'int',
    maxInputChannels: 'int',
    maxOutputChannels: 'int',
    defaultLatencies: koffi.array('double', 4),
    defaultSampleRate: 'double',
  });
  const hostApiInfo = koffi.struct({
    structVersion: 'int',
    type: 'int',
    name: 'const char *',
    deviceCount: 'int',
    defaultInputDevice: 'int',
    defaultOutputDevice: 'int',
  });
  const streamInfo = koffi.struct({
    structVersion: 'int',
    inputLatency: 'double',
    outputLatency: 'double',
  });

  /** Binds a function that returns a pointer to a struct, or null. */
  function structGetter<T>(name: string, argument: string, type: typeof deviceInfo) {
    const get = library.func(name, 'void *', [argument]);
    return (key: unknown): T | undefined => {
      const pointer: Pointer | null = get(key);
      return pointer ? koffi.decode(pointer, type) : undefined;
    };
  }

  function optionalFunction(prototype: string) {
    try {
      return library.func(prototype);
    } catch {
      return undefined;
    }
  }

  return {
    Pa_Initialize: library.func('int Pa_Initialize()'),
    Pa_Terminate: library.func('int Pa_Terminate()'),
    Pa_GetErrorText: library.func('const char *Pa_GetErrorText(int)'),
    Pa_GetDeviceCount: library.func('int Pa_GetDeviceCount()'),
    Pa_GetDeviceInfo: structGetter('Pa_GetDeviceInfo', 'int', deviceInfo),
    Pa_GetHostApiInfo: structGetter('Pa_GetHostApiInfo', 'int', hostApiInfo),
    Pa_OpenStream: library.func('Pa_OpenStream', 'int', [
      koffi.out(koffi.pointer('void *')),
      koffi.pointer(parameters),
      koffi.pointer(parameters),
      'double',
      'unsigned long',
      'unsigned long',
      'void *',
      'void *',
    ]),
    Pa_GetStreamInfo: structGetter('Pa_GetStreamInfo', 'void *', streamInfo),
    Pa_StartStream: library.func('int Pa_StartStream(void *)'),
    Pa_AbortStream: library.func('int Pa_AbortStream(void *)'),
    Pa_CloseStream: library.func('int Pa_CloseStream(void *)'),
    Pa_WriteStream: library.func('int Pa_WriteStream(void *, const void *, unsigned long)'),
    Pa_GetStreamWriteAvailable: library.func('long Pa_GetStreamWriteAvailable(void *)'),
    Pa_ReadStream: library.func('int Pa_ReadStream(void *, void *, unsigned long)'),
    Pa_GetStreamReadAvailable: library.func('long Pa_GetStreamReadAvailable(void *)'),
    PaAlsa_SetNumPeriods: optionalFunction('int PaAlsa_SetNumPeriods(int)'),
  };
}
