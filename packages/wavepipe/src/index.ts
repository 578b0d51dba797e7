// What the commands use. The files in entries/ choose what users get.
export * from './connect/connect.js';
export * from './play/options.js';
export * from './play/playlist.js';
export * from './record/record.js';
