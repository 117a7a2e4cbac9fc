import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { muidOf } from '../../src/wire/message.js';
import { encodeClaim } from '../../src/wire/vendor.js';
import { exchange, forward, hitFor, oobQuery } from '../net/support.js';
import { startCliNode } from '../support/cli.js';
import { linkTo, listen, openTo, openUdp } from '../support/node.js';
import { requireProgram } from '../support/programs.js';
import { scratchDir } from '../support/scratch.js';
import { until } from '../support/wait.js';

const at = (port: number) => ({ address: { ip: '127.0.0.1', port } });

test('short of file descriptors, the node serves its links and its operator, and recovers', async (context) => {
  requireProgram(context, 'prlimit');
  const host = await listen();
  const node = await startCliNode(['--connect', `127.0.0.1:${host.address.port}`], {
    wrapper: ['prlimit', '--nofile=256'],
  });
  const dialled = await host.next();
  const [searcher, responder] = [await linkTo(at(node.port)), await linkTo(at(node.port))];
  await dialled.answer();

  const idle = await Promise.all(Array.from({ length: 300 }, () => openTo(at(node.port), '127.0.0.2')));
  await until(() => idle.some((peer) => peer.closed));
  await exchange(searcher, responder);
  await linkTo(at(node.port));
  expect((await node.ask('status')).problems).toMatchObject([
    { kind: 'descriptorsShort', what: expect.stringContaining('256 on open files has been reached') },
  ]);

  // With none left at all, as when another part of the process has taken them.
  const allow = (count: number) => execFileSync('prlimit', ['--pid', String(node.child.pid), `--nofile=${count}:`]);
  allow(3);
  dialled.close();
  await until(() => node.logs().some(({ reason }) => /too many open files/.test(reason)));
  await exchange(searcher, responder);

  allow(256);
  for (const peer of idle) peer.close();
  await (await host.next()).answer();
  await (await linkTo(at(node.port))).sync();
  expect(node.logs().filter(({ level }) => level === 'error')).toEqual([]);
});

test('jumps of the wall clock end no link, route or buffer, and stop no timer', async (context) => {
  requireProgram(context, 'faketime');
  const library = execFileSync('faketime', ['-m', '-f', '+0', 'printenv', 'LD_PRELOAD'], { encoding: 'utf8' }).trim();
  const offsetFile = join(scratchDir(), 'offset');
  writeFileSync(offsetFile, '+0');
  const node = await startCliNode(['--osqh-delay', '100', '--osqh-retry', '60000'], {
    env: {
      LD_PRELOAD: library,
      FAKETIME_TIMESTAMP_FILE: offsetFile,
      FAKETIME_NO_CACHE: '1',
      FAKETIME_DONT_FAKE_MONOTONIC: '1',
    },
  });
  const target = at(node.port);
  const [upstream, responder, querier] = [await linkTo(target), await linkTo(target), await openUdp()];

  for (const days of [400, -400]) {
    const asked = await forward(oobQuery(querier.address), upstream, responder);
    responder.send(hitFor(asked));
    await querier.take('indication', asked);

    writeFileSync(offsetFile, `${days > 0 ? '+' : ''}${days}d`);
    const lines = node.logs().length;
    // A new leaf's table goes out on the next tick of the node's housekeeping, which is also what ends idle links.
    const witness = await linkTo(target, { headers: { 'X-Ultrapeer-Query-Routing': '0.1' } });
    await witness.sync();
    const patches = witness.all('qrp').length;
    (await linkTo(target, { role: 'leaf' })).share(`file${days}`);
    await until(() => witness.all('qrp').length > patches);
    expect((Date.parse(node.logs()[lines].time) - Date.now()) / 86_400_000).toBeCloseTo(days, 1);

    querier.send(
      encodeClaim(muidOf(asked), { count: 255, token: undefined, acceptsCompression: false }),
      target.address,
    );
    await querier.take('queryHit', asked);
    responder.send(hitFor(asked));
    await querier.take('indication', asked);
  }
  expect(node.logs().filter(({ msg }) => msg === 'link down')).toEqual([]);
});
