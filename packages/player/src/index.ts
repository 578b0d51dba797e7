// What the other packages use. The entries of packages/wavepipe pick what users get.
export { type BackendName, BACKENDS } from './shared/backend-names.js';
export {
  type DeviceOptions,
  OUTPUT_OPTIONS,
  type OutputOptions,
  resolveOutput,
} from './proxies/output-options.js';
export { listDevices } from './proxies/bus-proxy.js';
export { Input } from './proxies/input.js';
export { Output } from './proxies/output.js';
export { isEngineStuck, onEngineStartFailure } from './workers/spawn-engine.js';
export { findProgram } from './workers/own-programs.js';
export { involvesOutput, StreamSource } from './streams/stream-source.js';
export * from './wave/wave-in.js';
export { StreamSink } from './streams/stream-sink.js';
export type { WaveHeader, WaveInHeader } from './wave/header.js';
export * from './shared/flags.js';
export * from './wave/wave-out.js';
