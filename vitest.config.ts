import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const packages = fileURLToPath(new URL('packages', import.meta.url));

export default defineConfig({
  resolve: { alias: [{ find: /^@wavepipe\/(\w+)$/, replacement: `${packages}/$1/src/index.ts` }] },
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
