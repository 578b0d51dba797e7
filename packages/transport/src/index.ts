// What the other packages use. The entries of packages/wavepipe pick what users get.
export { Connection } from './client/connection.js';
export { dial, playerName } from './client/dial.js';
export { Player, type PlayerEvents } from './client/player.js';
export { Recording, type RecordingEvents, type RecordingOptions } from './client/recording.js';
export { AudioStream, type AudioStreamEvents, type StreamOptions } from './client/stream.js';
export { resolveAddress } from './local/address.js';
export type { WaitOptions } from './local/wait.js';
export type { Host } from './server/host.js';
export { Hub, type HubOptions } from './server/hub.js';
export { DEFAULT_LIMITS, type Limits, resolveLimits } from './wire/limits.js';
export { directLinks } from './wire/link.js';
export type { PlayerStatus, RecordingStatus, StreamStatus } from './wire/protocol.js';
export { loadGuard } from './wire/token.js';
export * from './local/local-server.js';
export * from './local/local-socket.js';
export { checkRecordRequest } from './wire/stream-request.js';
