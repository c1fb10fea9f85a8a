import { defineConfig } from 'vitest/config';

export default defineConfig({
  // As esbuild.mjs does, for the tests that import the source.
  define: { REWIND_VERSION: JSON.stringify('0.0.0') },
  test: {
    include: ['**/*.test.{mjs,ts}'],
    dir: 'test',
    // Limits against hangs. Speed is the benchmark's business.
    testTimeout: 180_000,
    hookTimeout: 240_000,
    expect: { requireAssertions: true, poll: { timeout: 60_000 } },
  },
});
