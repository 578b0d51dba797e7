// `wavepipe/transport`: the local sockets under the protocol.
export { type ErrorCode, WavepipeError } from '@wavepipe/core';
export {
  LocalSocket,
  type LocalSocketOptions,
  type LocalSocketState,
  type WaitOptions,
} from '@wavepipe/transport';
export {
  LocalServer,
  type LocalServerEvents,
  type LocalServerOptions,
} from '@wavepipe/transport/server';
