// What starts a player or its audio thread. It is apart from index.ts, so that a client loads no more.
export { resolveOutput } from './proxies/output-options.js';
export { BUNDLE_ADVICE, findProgram, programEnv } from './workers/own-programs.js';
export { prepareEngine } from './workers/spawn-engine.js';
