// winmm's structs, functions and codes, under their own names.
import { WavepipeError } from '@wavepipe/core';
import type { Koffi, Pointer } from '../koffi.js';

export const WAVE_MAPPER = 0xffffffff;
export const CALLBACK_EVENT = 0x50000;
export const WAIT_FAILED = 0xffffffff;

export const TIME_MS = 1;
export const TIME_SAMPLES = 2;
export const TIME_BYTES = 4;

export const MMSYSERR_ALLOCATED = 4;
export const MMSYSERR_NOTSUPPORTED = 8;
export const MMSYSERR_INVALPARAM = 11;
export const WAVERR_BADFORMAT = 32;

/** MMTIME as three words: the unit, the value, and the rest of the union. */
export type MmTime = Uint32Array;

/** A WAVEHDR and its data, in C memory, where the collector cannot move them. */
export interface WaveHdr {
  readonly pointer: Pointer;
  flags(): number;
  /** Copies data in, and sets dwBufferLength. */
  fill(bytes: Uint8Array, byteLength: number): void;
  /** Reads dwBytesRecorded. */
  recorded(): number;
  copyTo(bytes: Uint8Array, fromByte: number, byteLength: number): void;
  free(): void;
}

export type Family = 'waveOut' | 'waveIn';

/** The functions that waveOut and waveIn both have, named without that prefix. */
interface SharedCalls {
  GetNumDevs(): number;
  GetDevCapsW(id: number, caps: { szPname?: string; wChannels?: number }): number;
  Open(
    handle: [Pointer | null],
    id: number,
    format: Uint8Array,
    event: Pointer,
    instance: null,
    flags: number,
  ): number;
  PrepareHeader(handle: Pointer, header: WaveHdr): number;
  UnprepareHeader(handle: Pointer, header: WaveHdr): number;
  Reset(handle: Pointer): number;
  Close(handle: Pointer): number;
}

type CallsOf<F extends Family> = {
  [Name in keyof SharedCalls as `${F}${Name}`]: SharedCalls[Name];
};

export interface Winmm extends CallsOf<'waveOut'>, CallsOf<'waveIn'> {
  allocateHeader(byteLength: number): WaveHdr;
  errorText(result: number): string;
  waveInAddBuffer(handle: Pointer, header: WaveHdr): number;
  waveInStart(handle: Pointer): number;
  waveOutWrite(handle: Pointer, header: WaveHdr): number;
  waveOutGetPosition(handle: Pointer, time: MmTime, size: number): number;
  waveOutPause(handle: Pointer): number;
  waveOutRestart(handle: Pointer): number;
  CreateEventW(
    attributes: null,
    manualReset: number,
    signalled: number,
    name: null,
  ): Pointer | null;
  WaitForSingleObject(event: Pointer, ms: number): number;
  CloseHandle(event: Pointer): number;
  GetLastError(): number;
}

let bound: Winmm | undefined;

export function bindWinmm(koffi: Koffi): Winmm {
  if (process.platform !== 'win32') {
    throw new WavepipeError('NO_BACKEND', 'The winmm back end is for Windows. Use portaudio here.');
  }
  return (bound ??= bind(koffi));
}

function bind(koffi: Koffi): Winmm {
  const winmm = koffi.load('winmm.dll');
  const kernel = koffi.load('kernel32.dll');

  const WAVEHDR = koffi.struct({
    lpData: 'void *',
    dwBufferLength: 'uint32',
    dwBytesRecorded: 'uint32',
    dwUser: 'uintptr',
    dwFlags: 'uint32',
    dwLoops: 'uint32',
    lpNext: 'void *',
    reserved: 'uintptr',
  });
  const WAVEINCAPSW = {
    wMid: 'uint16',
    wPid: 'uint16',
    vDriverVersion: 'uint32',
    szPname: koffi.array('char16', 32, 'String'),
    dwFormats: 'uint32',
    wChannels: 'uint16',
    wReserved1: 'uint16',
  };
  const CAPS = {
    waveIn: koffi.struct(WAVEINCAPSW),
    waveOut: koffi.struct({ ...WAVEINCAPSW, dwSupport: 'uint32' }),
  };

  // 32-bit Windows needs stdcall; koffi ignores it elsewhere.
  const wave = (name: string, ...types: Parameters<typeof koffi.out>[0][]) =>
    winmm.func('__stdcall', name, 'uint32', types);
  const withHeader = (name: string) => {
    const call = wave(name, 'void *', 'void *', 'uint32');
    const size = koffi.sizeof(WAVEHDR);
    return (handle: Pointer, header: WaveHdr): number => call(handle, header.pointer, size);
  };
  function callsOf<F extends Family>(family: F): CallsOf<F> {
    const caps = CAPS[family];
    const getCaps = wave(
      `${family}GetDevCapsW`,
      'uintptr',
      koffi.out(koffi.pointer(caps)),
      'uint32',
    );
    const opened = koffi.out(koffi.pointer('void *'));
    const calls: SharedCalls = {
      GetNumDevs: wave(`${family}GetNumDevs`),
      GetDevCapsW: (id, into) => getCaps(id, into, koffi.sizeof(caps)),
      Open: wave(`${family}Open`, opened, 'uint32', 'void *', 'void *', 'void *', 'uint32'),
      PrepareHeader: withHeader(`${family}PrepareHeader`),
      UnprepareHeader: withHeader(`${family}UnprepareHeader`),
      Reset: wave(`${family}Reset`, 'void *'),
      Close: wave(`${family}Close`, 'void *'),
    };
    const named = Object.entries(calls).map(([name, call]) => [family + name, call]);
    return Object.fromEntries(named);
  }
  const getText = wave('waveOutGetErrorTextW', 'uint32', 'void *', 'uint32');
  // Electron forbids views of C memory, so data is copied by a call.
  const copy = kernel.func('void __stdcall RtlMoveMemory(void *, const void *, size_t)');

  return {
    allocateHeader(capacity) {
      const data: Pointer = koffi.alloc('uint8', capacity);
      const pointer: Pointer = koffi.alloc(WAVEHDR, 1);
      const field = (name: string) => pointer + BigInt(koffi.offsetof(WAVEHDR, name));
      const [lengthField, flagsField] = [field('dwBufferLength'), field('dwFlags')];
      const recordedField = field('dwBytesRecorded');
      const length = Uint32Array.of(capacity);
      koffi.encode(pointer, WAVEHDR, {
        lpData: data,
        dwBufferLength: capacity,
        dwBytesRecorded: 0,
        dwUser: 0,
        dwFlags: 0,
        dwLoops: 0,
        lpNext: null,
        reserved: 0,
      });
      return {
        pointer,
        flags: () => koffi.decode.uint32(flagsField),
        fill(bytes, byteLength) {
          length[0] = Math.min(byteLength, capacity);
          copy(data, bytes, length[0]);
          copy(lengthField, length, 4);
        },
        recorded: () => koffi.decode.uint32(recordedField),
        copyTo: (bytes, fromByte, byteLength) => copy(bytes, data + BigInt(fromByte), byteLength),
        free() {
          koffi.free(pointer);
          koffi.free(data);
        },
      };
    },
    errorText(result) {
      const text = Buffer.alloc(512);
      return getText(result, text, 256) === 0
        ? text.toString('utf16le').split('\0')[0]!
        : 'Unknown error';
    },
    ...callsOf('waveOut'),
    ...callsOf('waveIn'),
    waveInAddBuffer: withHeader('waveInAddBuffer'),
    waveInStart: wave('waveInStart', 'void *'),
    waveOutWrite: withHeader('waveOutWrite'),
    waveOutGetPosition: wave('waveOutGetPosition', 'void *', 'void *', 'uint32'),
    waveOutPause: wave('waveOutPause', 'void *'),
    waveOutRestart: wave('waveOutRestart', 'void *'),
    CreateEventW: kernel.func('void * __stdcall CreateEventW(void *, int, int, void *)'),
    WaitForSingleObject: kernel.func('uint32 __stdcall WaitForSingleObject(void *, uint32)'),
    CloseHandle: kernel.func('int __stdcall CloseHandle(void *)'),
    GetLastError: kernel.func('uint32 __stdcall GetLastError()'),
  };
}
