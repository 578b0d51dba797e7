export { connect, type ConnectOptions } from './connect.js';
export { play, type PlayOptions } from './play.js';
export type { PlayResult } from './recital.js';
export type { AudioSource } from './source.js';
