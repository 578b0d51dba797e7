// What the other packages use. The entries of packages/wavepipe pick what users get.
export * from './bytes.js';
export * from './channels.js';
export * from './converter.js';
export * from './dsp/fader.js';
export * from './dsp/kernels.js';
export * from './dsp/limiter.js';
export * from './dsp/resampler.js';
export * from './dsp/stretcher.js';
export * from './dsp/workspace.js';
export * from './format.js';
export * from './typed-samples.js';
export * from './wav-header.js';
export * from './wave-format.js';
