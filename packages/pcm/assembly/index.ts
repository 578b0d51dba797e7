// The hot loops, in AssemblyScript. scripts/build.mjs compiles them to WebAssembly SIMD, and
// src/dsp/kernels.ts describes them to TypeScript. They work on addresses and allocate nothing.
export { blendRow, designFilter } from './filter';
export { bestMatch, fold } from './match';
export { limit, mix } from './mix';
export { interleave, remix } from './remix';
export { resampleExact, resampleSteered } from './resample';
export { transcode } from './transcode';
