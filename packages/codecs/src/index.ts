// What the other packages use. The entries of packages/wavepipe pick what users get.
export * from './decode.js';
export * from './ffmpeg/locate.js';
export type { AudioPart } from './reading/parts.js';
export * from './reading/playhead.js';
export { fileError } from './sources/file.js';
export type { OpenSource } from './sources/open-source.js';
export * from './sources/replayable.js';
export * from './sources/source.js';
export * from './wav/wav-file.js';
export { urlLabel } from './sources/http.js';
export { GrowingWav } from './wav/growing-wav.js';
