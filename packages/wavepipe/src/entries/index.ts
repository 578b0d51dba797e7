// `wavepipe`: playing, recording and players.
export type { AudioSource } from '@wavepipe/codecs';
export {
  type DeviceInfo,
  type DeviceState,
  type DeviceStatus,
  type ErrorCode,
  type PlaybackOptions,
  type Position,
  type StreamState,
  WavepipeError,
} from '@wavepipe/core';
export type { Encoding, Format } from '@wavepipe/pcm';
export type { BackendName, DeviceOptions, OutputOptions } from '@wavepipe/player';
export type {
  AudioStream,
  AudioStreamEvents,
  Limits,
  Player,
  PlayerEvents,
  PlayerStatus,
  Recording,
  RecordingEvents,
  RecordingOptions,
  RecordingStatus,
  StreamOptions,
  StreamStatus,
} from '@wavepipe/transport';
export { connect, type ConnectOptions } from '../connect/connect.js';
export type { PlayOptions, PlayResult } from '../play/options.js';
export { play, type Sound } from '../play/play.js';
export { openPlayer, serve } from '../serve/on-demand.js';
export type { OpenPlayerOptions } from '../serve/open-player.js';
export type { PlayerServer, PlayerServerEvents, ServeOptions } from '../serve/serve.js';
export { record, type RecordOptions } from '../record/record.js';
