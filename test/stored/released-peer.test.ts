// The first release, taken from git, beside today's node: searcher - A - B - C - responder.
import { execFileSync, spawn } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { parseEndpoint } from '../../src/wire/address.js';
import { hit, muidOf, query, serialOf } from '../support/core-messages.js';
import { times } from '../support/core-rig.js';
import { linkTo, startNode } from '../support/node.js';
import { scratchDir } from '../support/scratch.js';
import { until } from '../support/wait.js';

const RELEASE = 'd26ba28';
const ROOT = fileURLToPath(new URL('../..', import.meta.url));

async function startRelease(context, peer) {
  const dir = scratchDir();
  try {
    const archive = execFileSync('git', ['archive', RELEASE, 'src', 'package.json'], {
      cwd: ROOT,
      maxBuffer: 1 << 24,
      stdio: 'pipe',
    });
    execFileSync('tar', ['x'], { cwd: dir, input: archive });
  } catch {
    context.skip(`this copy has no git history with ${RELEASE}`);
  }
  symlinkSync(join(ROOT, 'node_modules'), join(dir, 'node_modules'));
  const flags = `--host 127.0.0.1 --port 0 --admin-port 0 --no-tls --osqh-delay 0 --connect 127.0.0.1:${peer.port}`;
  const child = spawn(
    process.execPath,
    ['--import', 'tsx', 'src/cli.ts', 'run', '--data-dir', 'state', ...flags.split(' ')],
    { cwd: dir },
  );
  onTestFinished(() => void child.kill('SIGKILL'));
  let log = '';
  child.stdout.on('data', (text) => (log += text));
  await until(() => log.includes('link up') && log.includes('"event":"listening"'), 'the release to link', 50_000);
  const listening = log.split('\n').find((line) => line.includes('"event":"listening"'));
  return { address: parseEndpoint(JSON.parse(listening).address) };
}

test.for(['relay', 'claimer'])('the first release still works as the %s', async (role, context) => {
  const middle = await startNode({ osqh: false, tls: false });
  const today = await startNode({ tls: false });
  await today.connect({ host: middle.address.ip, port: middle.address.port });
  const release = await startRelease(context, middle.address);
  const [claimer, relay] = role === 'relay' ? [today, release] : [release, today];
  const responder = await linkTo(relay, { role: 'leaf' });
  responder.share('lunar survey');
  await responder.sync();
  const searcher = await linkTo(claimer, { role: 'leaf' });
  searcher.send(query({ ttl: 4 }));

  const sent = times(3, () => hit(Buffer.alloc(16), { entries: 1 }));
  const muid = muidOf(await responder.first('query'));
  for (const [index, one] of sent.entries()) {
    muid.copy(one);
    responder.send(one);
    await until(() => searcher.all('queryHit').length > index, 'a hit');
  }
  expect(searcher.all('queryHit').map(serialOf)).toEqual(sent.map(serialOf));
  expect([middle.stats.hits.received.messages, today.stats.hits.received.messages]).toEqual([0, 3]);
});
