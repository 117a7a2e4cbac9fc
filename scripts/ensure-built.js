// Lets `npm start` and `npm test` work on a fresh clone and after a pull.
import { spawnSync } from 'node:child_process';
import { statSync } from 'node:fs';

const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
const installed =
  modified('node_modules/typescript') > 0 &&
  modified('node_modules/.package-lock.json') >= modified('package-lock.json');

// `npm ci` builds too, through the `prepare` script.
const command = installed ? 'npm run --silent build' : 'npm ci --include=dev';
process.exit(spawnSync(command, { stdio: 'inherit', shell: true }).status ?? 1);
