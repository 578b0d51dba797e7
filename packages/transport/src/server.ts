// The player's end. It is apart from index.ts, so that a client does not load it.
export * from './local/local-server.js';
export type { Host } from './server/host.js';
export * from './server/hub.js';
