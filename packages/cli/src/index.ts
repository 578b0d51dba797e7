export * from './flags.js';
export * from './program.js';
export * from './terminal/keys.js';
export * from './terminal/live-lines.js';
export * from './terminal/style.js';
