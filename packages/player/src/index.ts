// What the apps use. The root's src/player.ts picks what users get.
export { type BackendName, BACKENDS } from './backends/backend.js';
export { type DeviceOptions, type OutputOptions, resolveOutput } from './handles/output-options.js';
export { listDevices, Output } from './handles/output.js';
export { isEngineStuck } from './handles/spawn-engine.js';
export * from './shared/flags.js';
export { Playback } from './streams/playback.js';
export type { WaveHeader } from './wave-out/header.js';
export * from './wave-out/wave-out.js';
