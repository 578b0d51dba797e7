// `wavepipe/pcm`: formats, conversion and files, with no I/O.
export {
  type AudioPart,
  bytesPerFrame,
  Converter,
  type Encoding,
  ENCODINGS,
  type ErrorCode,
  type Format,
  readAudio,
  wavHeader,
  WavepipeError,
} from '@wavepipe/pcm';
