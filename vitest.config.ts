import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const source = (folder: string) =>
  fileURLToPath(new URL(`${folder}/src/index.ts`, import.meta.url));

export default defineConfig({
  resolve: {
    alias: {
      '@wavepipe/cli': source('packages/cli'),
      '@wavepipe/pcm': source('packages/pcm'),
      '@wavepipe/transport': source('packages/transport'),
      '@wavepipe/player': source('packages/player'),
    },
  },
  test: {
    include: ['{packages,apps,tests}/**/*.test.ts'],
    setupFiles: ['tests/support/seed.ts'],
    // The built package is loaded by Node itself, as it is for users.
    server: { deps: { external: [/\/dist\//] } },
    maxWorkers: 2,
    testTimeout: 90_000,
    hookTimeout: 240_000,
  },
});
