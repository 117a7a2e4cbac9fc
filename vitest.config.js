import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

// Tests wait on conditions, so these limits only end a test that is stuck.
const common = { testTimeout: 60_000, hookTimeout: 60_000, restoreMocks: true };
// A file that replaces a module with `vi.mock` needs a process of its own.
const ISOLATED = ['test/**/*.isolated.test.ts'];

export default defineConfig({
  test: {
    // Many tests wait for other processes, so two files for each core keep the cores busy.
    maxWorkers: Math.min(2 * availableParallelism(), 8),
    projects: [
      {
        test: {
          name: 'main',
          include: ['test/**/*.test.ts'],
          exclude: ['test/interop/**', ...ISOLATED],
          // Loading the source afresh for each file would take a fifth of the whole run.
          isolate: false,
          ...common,
        },
      },
      { test: { name: 'isolated', include: ISOLATED, ...common } },
      { test: { name: 'interop', include: ['test/interop/**/*.test.ts'], fileParallelism: false, ...common } },
    ],
  },
});
