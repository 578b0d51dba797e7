// What the other packages use. The entry points in packages/wavepipe choose what users get.
export { Connection } from './client/connection.js';
export { dial, isSpawnForbidden, playerName } from './client/dial.js';
export { Player, type PlayerEvents } from './client/player.js';
export {
  Recording,
  RECORDING_OPTIONS,
  type RecordingEvents,
  type RecordingOptions,
} from './client/recording.js';
export { AudioStream, type AudioStreamEvents, type StreamOptions } from './client/stream.js';
export { resolveAddress } from './local/address.js';
export type { WaitOptions } from './local/wait.js';
export {
  DEFAULT_LIMITS,
  limitError,
  type Limits,
  resolveLimits,
  WIDEST_LIMITS,
} from './wire/limits.js';
export { directLinks } from './wire/link.js';
export type { PlayerStatus, RecordingStatus, StreamStatus } from './wire/protocol.js';
export { loadGuard } from './wire/token.js';
export * from './local/local-socket.js';
export { checkParams, type ParamsOf } from './wire/requests.js';
export { CallOrder } from './client/call-order.js';
export type { SoundChannel } from './client/stream-channel.js';
export { checkRecordRequest, checkSignal, checkSoundRequest } from './wire/options.js';
