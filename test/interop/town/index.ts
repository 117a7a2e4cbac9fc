// `npm run town [-- --minutes N]`. docs/testing.md describes the town.
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { isSealed, runSealed } from '../support/namespace.js';

const USAGE = 'Usage: npm run town -- [--minutes N] [--logs FOLDER] [--osqh PATH/dist/cli.js]';

function fail(message: string): never {
  console.error(message);
  process.exit(2);
}

function readOptions() {
  const text = { type: 'string' } as const;
  const { values } = parseArgs({ options: { minutes: text, logs: text, osqh: text } });
  const minutes = Number(values.minutes ?? 20);
  // The probers need that many searches to answer with each of their hits.
  if (!(minutes >= 3 && minutes <= 120)) throw new Error('--minutes must be a number from 3 to 120');
  const cli = resolve(values.osqh ?? fileURLToPath(new URL('../../../dist/cli.js', import.meta.url)));
  return { minutes, cli, logs: values.logs };
}

let options;
try {
  options = readOptions();
} catch (error) {
  fail(`${(error as Error).message}\n${USAGE}`);
}
if (!process.env.GTK_GNUTELLA || !process.env.LIMEWIRE_CLASSPATH)
  fail('The town needs GTK_GNUTELLA and LIMEWIRE_CLASSPATH. See docs/testing.md.');
if (process.getuid?.() !== 0) fail('The town makes network namespaces, which needs root.');

if (isSealed()) {
  const { runTown } = await import('./run.js');
  process.exit((await runTown(options)) ? 0 : 1);
}
process.exitCode = runSealed([process.execPath, ...process.execArgv, ...process.argv.slice(1)]);
