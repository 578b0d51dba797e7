export * from './flags.js';
export * from './program.js';
