export * from './open-player.js';
export * from './serve.js';
