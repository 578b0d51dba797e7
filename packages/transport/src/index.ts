// What the other packages use. The entry points in packages/wavepipe choose what users get.
// With `export { name }` here, esbuild would make every entry point load all of these files.
export * from './client/connection.js';
export * from './client/dial.js';
export * from './client/player.js';
export * from './client/recording.js';
export * from './client/stream.js';
export * from './local/address.js';
export type { WaitOptions } from './local/wait.js';
export * from './wire/limits.js';
export * from './wire/link.js';
export type { PlayerStatus, RecordingStatus, StreamStatus } from './wire/protocol.js';
export * from './wire/token.js';
export * from './local/local-socket.js';
export * from './wire/requests.js';
export * from './client/call-order.js';
export type { SoundChannel } from './client/stream-channel.js';
export * from './wire/options.js';
