// `wavepipe`: streams.
export {
  type DeviceInfo,
  type DeviceState,
  type DeviceStatus,
  type Encoding,
  type ErrorCode,
  type Format,
  type PlaybackOptions,
  type Position,
  type StreamState,
  WavepipeError,
} from '@wavepipe/pcm';
export type { BackendName, DeviceOptions, OutputOptions } from '@wavepipe/player';
export {
  openPlayer,
  type OpenPlayerOptions,
  type PlayerServer,
  type PlayerServerEvents,
  serve,
  type ServeOptions,
} from '@wavepipe/player-app';
export {
  type AudioSource,
  connect,
  type ConnectOptions,
  play,
  type PlayOptions,
  type PlayResult,
} from '@wavepipe/producer-app';
export type {
  AudioStream,
  AudioStreamEvents,
  Limits,
  Player,
  PlayerEvents,
  PlayerStatus,
  StreamOptions,
  StreamStatus,
} from '@wavepipe/transport';
