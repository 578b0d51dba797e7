// `wavepipe/transport`: the byte layer.
export { type ErrorCode, WavepipeError } from '@wavepipe/core';
export {
  LocalServer,
  type LocalServerEvents,
  type LocalServerOptions,
  LocalSocket,
  type LocalSocketOptions,
  type LocalSocketState,
  type WaitOptions,
} from '@wavepipe/transport';
