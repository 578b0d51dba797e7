// The exports for the other packages. packages/wavepipe/src/entries chooses which of them are
// public.
export * from './decode.js';
export * from './ffmpeg/locate.js';
export type { AudioPart } from './reading/parts.js';
export * from './reading/playhead.js';
export { fileError } from './sources/file.js';
export type { OpenSource } from './sources/open-source.js';
export * from './sources/replayable.js';
export * from './sources/source.js';
export * from './wav/wav-file.js';
export { urlLabel } from './sources/http/errors.js';
export { GrowingWav } from './wav/growing-wav.js';
