// `wavepipe/pcm`: formats, conversion and files, with no I/O.
export type { AudioPart } from '@wavepipe/codecs';
// By way of the package's index, the bundler would bring in the files that open sources.
// oxlint-disable-next-line no-restricted-imports
export { readAudio } from '../../../codecs/src/containers.js';
export { type ErrorCode, WavepipeError } from '@wavepipe/core';
export {
  bytesPerFrame,
  Converter,
  type Encoding,
  ENCODINGS,
  type Format,
  wavHeader,
} from '@wavepipe/pcm';
