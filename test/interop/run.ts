// `npm run test:interop [-- FILTER]`
import { runSealed } from './support/namespace.js';

if (!process.env.GTK_GNUTELLA) {
  console.log('Skipped: set GTK_GNUTELLA to the path of a headless gtk-gnutella to run the interop tests.');
} else if (process.getuid?.() !== 0) {
  console.error('The interop tests make a network namespace, which needs root.');
  process.exitCode = 1;
} else {
  process.exitCode = runSealed(['node_modules/.bin/vitest', 'run', '--project', 'interop', ...process.argv.slice(2)]);
}
