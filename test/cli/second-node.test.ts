import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runCli, spawnCli, startCliNode } from '../support/cli.js';
import { scratchDir } from '../support/scratch.js';
import { until } from '../support/wait.js';

test('the first error names all that a second node needs', async () => {
  const first = await startCliNode([], { dataDir: join(scratchDir(), 'node') });
  const env = {
    OSQH_HOST: '127.0.0.1',
    OSQH_DATA_DIR: first.dataDir,
    OSQH_PORT: `${first.port}`,
    OSQH_ADMIN_PORT: `${first.adminPort}`,
  };
  const flags = ['--data-dir', `${first.dataDir}-2`, '--port', `${first.port + 2}`, '--admin-port', '0'];
  const advice = (words: string[]) => `To run a second node on this machine, add: ${words.join(' ')}\n`;
  expect((await runCli(['run'], { env })).stderr).toContain(advice(flags));
  expect((await runCli(['run', ...flags.slice(0, 2)], { env })).stderr).toContain(advice(flags.slice(2)));

  // Another test may hold the port that was named.
  const { output } = spawnCli(['run', ...flags, '--port', '0'], { env });
  await until(() => output.stdout.includes('"listening"'), 'the second node to listen');
});
