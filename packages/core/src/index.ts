// What the other packages use. The entries of packages/wavepipe pick what users get.
export * from './clock.js';
export * from './code-cache.js';
export * from './errors.js';
export * from './listeners.js';
export * from './misspelt-options.js';
export * from './playback.js';
export * from './text.js';
export * from './units.js';
export * from './version.js';
export * from './wall-clock.js';
