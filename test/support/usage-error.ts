import { expect } from 'vitest';
import { runCommandLine } from '../../src/commands/command-line.js';

/** For a command line that is refused before the command does anything, which then needs no process of its own. */
export async function expectUsageError(args: string[], message: string) {
  const error = await runCommandLine(args).catch((reason) => reason);
  expect([error?.exitCode, error?.message.split('\n')]).toEqual([2, [expect.stringContaining(message)]]);
}
