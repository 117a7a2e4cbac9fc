import { defineConfig } from 'vitest/config';

// Tests wait on conditions, so these limits only end a test that is stuck.
const limits = { testTimeout: 60_000, hookTimeout: 60_000 };

export default defineConfig({
  test: {
    projects: [
      { test: { name: 'main', include: ['test/**/*.test.ts'], exclude: ['test/interop/**'], ...limits } },
      { test: { name: 'interop', include: ['test/interop/**/*.test.ts'], fileParallelism: false, ...limits } },
    ],
  },
});
