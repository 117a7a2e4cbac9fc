import { spawnSync } from 'node:child_process';
import type { TestContext } from 'vitest';

/** Skips the test, with the reason, when `probe` (a shell command) fails. CI installs everything, so there it fails. */
export function requireProgram(context: TestContext, name: string, probe = `command -v ${name}`) {
  if (spawnSync('sh', ['-c', probe], { stdio: 'ignore' }).status === 0) return;
  if (process.env.CI) throw new Error(`${name} is not installed`);
  context.skip(`${name} is not installed`);
}
