// What the other packages use. The entries of packages/wavepipe pick what users get.
export { type BackendName, BACKENDS } from './backends/backend.js';
export { type DeviceOptions, type OutputOptions, resolveOutput } from './handles/output-options.js';
export { listDevices, Output } from './handles/output.js';
export { isEngineStuck } from './handles/spawn-engine.js';
export { StreamSink } from './streams/stream-sink.js';
export type { WaveHeader } from './wave-out/header.js';
export * from './shared/flags.js';
export * from './wave-out/wave-out.js';
