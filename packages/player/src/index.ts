// What the other packages use. The entries of packages/wavepipe pick what users get.
export { type BackendName, BACKENDS } from './backends/backend.js';
export { type DeviceOptions, type OutputOptions, resolveOutput } from './handles/output-options.js';
export { listDevices } from './handles/bus-link.js';
export { Input } from './handles/input.js';
export { Output } from './handles/output.js';
export { isEngineStuck, onEngineUnfit } from './handles/spawn-engine.js';
export { BUNDLE_ADVICE, findProgram, programEnv } from './handles/own-programs.js';
export { StreamSource } from './streams/stream-source.js';
export * from './wave/wave-in.js';
export { StreamSink } from './streams/stream-sink.js';
export type { WaveHeader, WaveInHeader } from './wave/header.js';
export * from './shared/flags.js';
export * from './wave/wave-out.js';
