// `npm run test:interop [-- FILTER]`
import { runSealed } from './support/namespace.js';

const { GTK_GNUTELLA, LIMEWIRE_CLASSPATH } = process.env;
if (!GTK_GNUTELLA) console.log('Skipping gtk-gnutella: set GTK_GNUTELLA to the path of a headless binary.');
if (!LIMEWIRE_CLASSPATH) console.log("Skipping LimeWire: set LIMEWIRE_CLASSPATH to its core's classes and libraries.");

if (GTK_GNUTELLA || LIMEWIRE_CLASSPATH) {
  if (process.getuid?.() !== 0) {
    console.error('The interop tests make a network namespace, which needs root.');
    process.exit(1);
  }
  // Only the files named limewire* can do without gtk-gnutella.
  const withoutGtk = GTK_GNUTELLA ? [] : ['--exclude', 'test/interop/**/!(limewire*).test.ts'];
  const vitest = ['node_modules/.bin/vitest', 'run', '--project', 'interop', ...withoutGtk];
  process.exitCode = runSealed([...vitest, ...process.argv.slice(2)]);
}
