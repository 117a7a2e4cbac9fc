#!/usr/bin/env node
import { errorCode, UserError } from './base/errors.js';
import { printable } from './base/printable.js';
import { withoutOptimiser } from './base/small-heap.js';
import { handleSignals } from './commands/signals.js';

handleSignals();

// A reader that has gone, as in `osqh config | head -1`, is no failure.
for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', (error) => {
    if (errorCode(error) !== 'EPIPE') process.exitCode ||= 1;
  });
}

const [{ plainRunFlags }, { runNode }] = await withoutOptimiser(() =>
  Promise.all([import('./commands/plain-run.js'), import('./commands/run.js')]),
);
const args = process.argv.slice(2);
try {
  const runFlags = plainRunFlags(args);
  if (runFlags) await runNode(runFlags);
  else await (await import('./commands/command-line.js')).runCommandLine(args);
} catch (error) {
  if (!(error instanceof UserError)) throw error;
  console.error(`osqh: ${error.message.split('\n').map(printable).join('\n')}`);
  process.exitCode = error.exitCode;
}
