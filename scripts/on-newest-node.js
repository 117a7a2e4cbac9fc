// Runs a command under the newest Node and npm, which are fetched as npm packages into a temporary folder.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';

const nodePackage = `node-${process.platform}-${process.arch}`;
const folder = mkdtempSync(join(tmpdir(), 'osqh-newest-node-'));

function run([command, ...args], env = process.env) {
  const { status, error } = spawnSync(command, args, { stdio: 'inherit', env });
  if (error) throw error;
  return status ?? 1;
}

try {
  const flags = ['--prefix', folder, '--ignore-scripts', '--no-audit', '--no-fund', '--loglevel=error'];
  const nodeDir = join(folder, 'node_modules', nodePackage);
  const PATH = [join(nodeDir, 'bin'), join(folder, 'bin'), process.env.PATH].join(delimiter);
  process.exitCode =
    // A range, because the tag `latest` may be on a patch of an older line.
    run(['npm', 'install', ...flags, `${nodePackage}@>=26`]) ||
    run(['npm', 'install', ...flags, '--global', 'npm@latest'], { ...process.env, PATH }) ||
    // An addon is built against the headers that came with this Node.
    run(process.argv.slice(2), { ...process.env, PATH, npm_config_nodedir: nodeDir });
} finally {
  rmSync(folder, { recursive: true, force: true });
}
