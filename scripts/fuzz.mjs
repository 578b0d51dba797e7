// `npm run fuzz [RUNS]`: the model's and the parsers' property tests, many times over and from a fresh seed.
import { spawnSync } from 'node:child_process';

const env = {
  FUZZ_SEED: String(Math.floor(Math.random() * 2 ** 31)),
  ...process.env,
  FUZZ_RUNS: process.argv[2] ?? '5000',
};
console.log(`FUZZ_SEED=${env.FUZZ_SEED}, ${env.FUZZ_RUNS} runs of each property`);
const suites = [
  'tests/model',
  'packages/transport/src/wire',
  'packages/transport/src/server',
  'packages/codecs/src',
];
const args = ['node_modules/vitest/vitest.mjs', 'run', '--testTimeout=0', ...suites];
process.exitCode = spawnSync(process.execPath, args, { env, stdio: 'inherit' }).status ?? 1;
