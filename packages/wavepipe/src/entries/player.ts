// `wavepipe/player`: the waveOut and waveIn models.
export { type DeviceStatus, type ErrorCode, WavepipeError } from '@wavepipe/core';
export type { Format } from '@wavepipe/pcm';
export {
  type BackendName,
  type DeviceOptions,
  type WaveHeader,
  WaveIn,
  type WaveInEvents,
  type WaveInHeader,
  type WaveInOptions,
  WaveOut,
  type WaveOutCaps,
  type WaveOutEvents,
  type WaveOutOptions,
  type WaveOutPosition,
  type WaveOutVolume,
  WHDR_BEGINLOOP,
  WHDR_DONE,
  WHDR_ENDLOOP,
  WHDR_INQUEUE,
  WHDR_PREPARED,
} from '@wavepipe/player';
