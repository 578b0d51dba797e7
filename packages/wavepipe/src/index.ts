// What the commands use. The entries pick what users get.
export * from './connect/connect.js';
export * from './play/options.js';
export * from './play/playlist.js';
export * from './serve/serve.js';
export * from './record/record.js';
