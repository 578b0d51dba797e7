import { type ErrorCode, WavepipeError } from '@wavepipe/core';
import type { Winmm } from './binding.js';

/** Throws for a failed wave call, with the function's name and the system's text. */
export function check(
  api: Winmm,
  name: string,
  result: number,
  code: ErrorCode = 'DEVICE_LOST',
): void {
  if (result !== 0)
    throw new WavepipeError(code, `${name} failed: ${api.errorText(result)} (${result})`);
}

/** The error for a failed kernel32 call. */
export function systemError(
  api: Winmm,
  name: string,
  code: ErrorCode = 'DEVICE_LOST',
): WavepipeError {
  return new WavepipeError(code, `${name} failed with Windows error ${api.GetLastError()}.`);
}
