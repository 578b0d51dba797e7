// What the other packages use. The root's src/pcm.ts picks what users get.
export { asBytes, Framer } from './bytes.js';
export { monotonicMs } from './clock.js';
export { Converter, MAX_SPEED, MIN_SPEED } from './converter.js';
export { Fader } from './dsp/fader.js';
export type { Address } from './dsp/kernels.js';
export { Limiter } from './dsp/limiter.js';
export { MAX_TRIM_SPEED, Stage } from './dsp/stage.js';
export { encodingIndex, FLOAT, Workspace } from './dsp/workspace.js';
export * from './errors.js';
export { ByteReader } from './files/byte-reader.js';
export { FILE_SIGNATURES, piecesUntil, startsWithAny, WAV_SIGNATURES } from './files/chunks.js';
export { pcmReaderFor, readAudio, skipLeftovers } from './files/containers.js';
export {
  type AudioPart,
  brokenFile,
  cutOff,
  type FileReader,
  ForeignCodec,
  pcmParts,
} from './files/parts.js';
export { ID3_SIGNATURES, skipId3 } from './files/tags.js';
export { encodeWavFormat, wavEncoding } from './files/wav-format.js';
export { wavHeader } from './files/wav-header.js';
export * from './format.js';
export * from './text.js';
export * from './playback.js';
export { VERSION } from './version.js';
