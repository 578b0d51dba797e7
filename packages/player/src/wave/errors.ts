import { type ErrorCode, toWavepipeError, WavepipeError } from '@wavepipe/core';

/** winmm's numbers for the errors that WaveOut has, and what each means here. */
const ERRORS = {
  MMSYSERR_ERROR: [1, 'The audio thread failed.'],
  MMSYSERR_BADDEVICEID: [2, 'There is no such device.'],
  MMSYSERR_ALLOCATED: [4, 'The device is in use by another program.'],
  MMSYSERR_INVALHANDLE: [5, 'The handle is closed.'],
  MMSYSERR_NODRIVER: [6, 'There is no audio library or device, or the device has gone.'],
  MMSYSERR_NOMEM: [7, 'There is no room for another header.'],
  MMSYSERR_NOTSUPPORTED: [8, 'That is not supported.'],
  MMSYSERR_INVALFLAG: [10, 'A flag is not one of the WHDR flags.'],
  MMSYSERR_INVALPARAM: [11, 'An argument is out of range.'],
  WAVERR_BADFORMAT: [32, 'The format is not supported.'],
  WAVERR_STILLPLAYING: [33, 'The header is still queued. Wait for its onDone, or reset.'],
  WAVERR_UNPREPARED: [34, 'The header is not prepared on this handle.'],
} as const satisfies Partial<Record<ErrorCode, readonly [number, string]>>;

const WINMM_NAMES: Partial<Record<ErrorCode, keyof typeof ERRORS>> = {
  BAD_FORMAT: 'WAVERR_BADFORMAT',
  BAD_OPTION: 'MMSYSERR_INVALPARAM',
  NO_DEVICE: 'MMSYSERR_BADDEVICEID',
  DEVICE_BUSY: 'MMSYSERR_ALLOCATED',
  NO_BACKEND: 'MMSYSERR_NODRIVER',
  DEVICE_LOST: 'MMSYSERR_NODRIVER',
  LIMIT_EXCEEDED: 'MMSYSERR_NOMEM',
};

export function errorText(code: string | number): string {
  const found = Object.entries(ERRORS).find(([name, [number]]) => name === code || number === code);
  return found?.[1][1] ?? (code === 0 ? 'No error.' : 'Unknown error.');
}

export function waveError(
  code: keyof typeof ERRORS,
  message: string = ERRORS[code][1],
): WavepipeError {
  return new WavepipeError(code, message);
}

/** Converts any error to one that has winmm's code for the same failure. */
export function toWaveError(cause: unknown): WavepipeError {
  const error = toWavepipeError(cause);
  if (error.code in ERRORS) return error;
  return new WavepipeError(WINMM_NAMES[error.code] ?? 'MMSYSERR_ERROR', error.message, {
    cause,
    position: error.position,
  });
}
