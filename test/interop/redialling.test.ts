// gtk-gnutella bans an address that dials a third time within a minute.
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { TooSoon } from '../../src/net/dialling/call-pacer.js';
import { formatEndpoint } from '../../src/wire/address.js';
import { runCli } from '../support/cli.js';
import { openTo, startNode } from '../support/node.js';
import { scratchDir } from '../support/scratch.js';
import { until } from '../support/wait.js';
import { GtkGnutella } from './support/gtk-gnutella.js';

let gtk: GtkGnutella;
beforeAll(
  async () => void (gtk = await GtkGnutella.start({ ip: '203.0.113.40', settings: { ban_debug: 5 } })),
  120_000,
);
afterAll(() => gtk?.stop());

const host = () => ({ host: gtk.address.ip, port: gtk.address.port });
/** Its verdict on each call of that kind from `ip`, but for the first, which it does not log. */
const verdicts = (kind: string, ip: string) =>
  [...gtk.log.matchAll(/ban_allow\((\w+)\) ([\d.]+), counter = \S+ \((.+)\)/g)].flatMap(
    ([, category, from, verdict]) => (category === kind && from === ip ? verdict! : []),
  );

test('a node whose links keep closing is never banned, and gets its third link', { timeout: 180_000 }, async () => {
  const ip = '198.51.100.41';
  const node = await startNode({ host: ip, connect: [formatEndpoint(gtk.address)] });
  for (const id of [1, 2]) {
    await until(() => node.core.peers[0]?.id === id && node.core.peers[0].received.messages > 0, `link ${id}`);
    node.drop(id);
  }
  await expect(node.connect(host())).rejects.toThrow(TooSoon);
  await until(() => node.core.peers[0]?.id === 3, 'link 3', 120_000);
  expect(node.logged.at('warn')).toMatchObject([{ kind: 'noUltrapeer' }]);
  // By the third call it has forgotten the address.
  expect(verdicts('Gnutella', ip)).toEqual(['OK']);
});

test('a node that is told 429 calls no more', async () => {
  const ip = '198.51.100.42';
  // Another program at the same address uses up the two calls.
  for (let call = 0; call < 2; call++) {
    const other = await openTo(gtk, ip);
    other.socket.write('GNUTELLA CONNECT/0.6\r\n');
    await sleep(300);
    other.close();
  }
  await until(() => verdicts('Gnutella', ip).length === 1);
  const node = await startNode({ host: ip, connect: [formatEndpoint(gtk.address)] });
  expect((await until(() => node.logged.at('warn')[0])).reason).toBe('429 Banned for 5m 0s');
  expect(node.network.pacer.waitFor('link', gtk.address)).toBeGreaterThan(300_000);
  await expect(node.connect(host())).rejects.toThrow(TooSoon);
  await sleep(5000);
  expect(verdicts('Gnutella', ip)).toEqual(['OK', 'banning']);
});

test('connect-backs without end earn no ban', async () => {
  const ip = '198.51.100.43';
  const node = await startNode({ host: ip });
  for (let asked = 0; asked < 10; asked++) node.network.connectBack(gtk.address, '\n\n');
  await until(() => verdicts('HTTP', ip).length >= 3);
  await sleep(1000);
  expect(verdicts('HTTP', ip)).toEqual(['OK', 'OK', 'OK']);
});

test('a node and two searches from one data folder earn no ban', { timeout: 180_000 }, async () => {
  const [dataDir, through] = [scratchDir(), formatEndpoint(gtk.address)];
  const node = await startNode({ host: '0.0.0.0', dataDir });
  const ip = (await node.connect(host())).info.seenAs!;
  await node.stop();
  const search = () => runCli(['search', 'goldberg', '--timeout', '1', '--connect', through, '--data-dir', dataDir]);
  expect(await search()).toMatchObject({ code: 0, stderr: expect.not.stringContaining('Waiting') });
  expect(await search()).toMatchObject({ code: 0, stderr: expect.stringMatching(/^Waiting .* may ban/) });
  expect(new Set(verdicts('Gnutella', ip))).toEqual(new Set(['OK']));
});
