// Property tests are seeded and quick. `npm run fuzz` sets both variables for a longer search.
import fc from 'fast-check';

fc.configureGlobal({
  seed: Number(process.env.FUZZ_SEED ?? 20_261),
  numRuns: Number(process.env.FUZZ_RUNS ?? 100),
});
