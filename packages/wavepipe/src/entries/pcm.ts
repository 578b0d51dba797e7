// `wavepipe/pcm`: formats, conversion and files, with no I/O.
export { type AudioPart, readAudio } from '@wavepipe/codecs/containers';
export { type ErrorCode, WavepipeError } from '@wavepipe/core';
export {
  bytesPerFrame,
  Converter,
  type Encoding,
  ENCODINGS,
  type Format,
  wavHeader,
} from '@wavepipe/pcm';
