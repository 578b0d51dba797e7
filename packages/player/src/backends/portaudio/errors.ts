import { type ErrorCode, WavepipeError } from '@wavepipe/core';
import type { PortAudio } from './binding.js';

/** Returns a PortAudio result, or throws with the function's name and PortAudio's text. */
export function check(
  api: PortAudio,
  name: string,
  result: number,
  code: ErrorCode = 'DEVICE_LOST',
): number {
  if (result >= 0) return result;
  throw new WavepipeError(code, `${name} failed: ${api.Pa_GetErrorText(result)} (${result}).`);
}
