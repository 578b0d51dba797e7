// What the other packages use. The entries of packages/wavepipe pick what users get.
export * from './containers.js';
export * from './decode.js';
export * from './reading/chunks.js';
export * from './reading/parts.js';
export * from './source.js';
export * from './wav/wav-file.js';
