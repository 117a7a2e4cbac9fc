// tsc writes plain files, and `npm link` or a direct call needs the command to be executable.
import { chmodSync } from 'node:fs';

chmodSync('dist/cli.js', 0o755);
