// `wavepipe/player`: the waveOut model.
export { type DeviceStatus, type ErrorCode, WavepipeError } from '@wavepipe/core';
export type { Format } from '@wavepipe/pcm';
export {
  type BackendName,
  type DeviceOptions,
  type WaveHeader,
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
