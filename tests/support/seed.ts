// Runs before each file of tests.
import fc from 'fast-check';
import { serversIn } from '../rig/rig.mjs';

// No test reaches the developer's sound server, in a Room or out of one. Nothing can be under this path.
Object.assign(process.env, serversIn('/dev/null'));

// Property tests are seeded and quick. `npm run fuzz` sets both variables for a longer search.
fc.configureGlobal({
  seed: Number(process.env.FUZZ_SEED ?? 20_261),
  numRuns: Number(process.env.FUZZ_RUNS ?? 100),
});
