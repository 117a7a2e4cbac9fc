import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { resultsOf } from '../../src/client/search-result.js';
import { localBlocklist } from '../../src/commands/local-blocklist.js';
import { Hearsay, MAX_HEARD, MAX_REPORTED } from '../../src/download/gnutella/hearsay.js';
import { mayName } from '../../src/download/nearness.js';
import { TigerTree } from '../../src/tiger/tree.js';
import { formatMagnet, parseMagnet } from '../../src/wire/magnet.js';
import { hit, newGuid, packed } from '../support/core-messages.js';
import { scratchDir } from '../support/scratch.js';
import { until } from '../support/wait.js';
import { KiB, MiB, noise, urnHash } from './support/content.js';
import { startDownload } from './support/run.js';
import { closedPort, startServent, startWeb } from './support/servers.js';
import { treeServents } from './support/tree-servent.js';

const data = noise(5 * MiB);
const link = (servents) =>
  formatMagnet({ sha1: urnHash(data), name: 'f', size: data.length, sources: servents.map((s) => s.endpoint) });
const told = ({ requests }, header: string) => requests.flatMap(({ headers }) => headers[header]?.split(', ') ?? []);
const naming = (...headers: string[]) => startServent(data, ({ say }) => say('HTTP/1.1 404 No', ...headers));
/** Gives a little at a time, and nothing until `isDue`, so that it gets more requests after that. */
const listener = (isDue: () => unknown) =>
  startServent(data, async ({ send, start, end }) => {
    await until(isDue);
    send([], { start, end: Math.min(end, start + 100 * KiB) });
  });

test('a servent hears once of each source that worked, and of each that did not', async () => {
  const dead = { endpoint: { ip: '127.0.0.1', port: await closedPort() } };
  const lacking = await naming();
  const busy = await startServent(data, ({ say }) => say('HTTP/1.1 503 Busy'));
  const working = await startServent(data, ({ send, say, number }) =>
    number === 1 ? send() : say('HTTP/1.1 503 Busy'),
  );
  const hearer = await listener(() => run.sources().filter(({ note }) => note).length === 4);
  const run = await startDownload(link([hearer, dead, lacking, busy, working]));
  await run.expectTree({ f: data });
  expect(told(hearer, 'X-Alt')).toEqual([working.address]);
  expect(told(hearer, 'X-NAlt').sort()).toEqual([`127.0.0.1:${dead.endpoint.port}`, lacking.address].sort());
});

test.for([
  ['is reported as bad when the link proves the tree', true],
  ['is not reported at all while the tree is only a hint', false],
])('a source of bad blocks %s', async ([, isProven]) => {
  const tree = TigerTree.of(data);
  const bad = await treeServents(data)(noise(data.length, 2), tree);
  const hearer = await listener(() => run.sources()[0].note);
  const run = await startDownload(link([bad, hearer]) + (isProven ? `&xt=urn:tree:tiger:${tree.root}` : ''));
  await run.expectTree({ f: data });
  expect([told(hearer, 'X-Alt'), told(hearer, 'X-NAlt')]).toEqual([[], isProven ? [bad.address] : []]);
});

test('a request reports only so many sources, and no local one to a host on the Internet', () => {
  const hearsay = new Hearsay(() => 'works');
  hearsay.note({ host: 'local' }, { ip: '192.168.0.2', port: 1 }, 'works');
  for (let port = 1; port <= 15; port++) hearsay.note({ host: `${port}` }, { ip: '203.0.113.1', port }, 'works');
  const recipient = { host: 'far' };
  const reports = [1, 2, 3].map(() => hearsay.reportTo(recipient, '198.51.100.1')['X-Alt']?.split(', ') ?? []);
  expect(reports.map(({ length }) => length)).toEqual([MAX_REPORTED, 15 - MAX_REPORTED, 0]);
  expect(hearsay.reportTo({ host: 'near' }, '192.168.0.3')['X-Alt']).toContain('192.168.0.2:1');
});

test('strangers can name only so many sources', () => {
  const hearsay = new Hearsay(() => undefined);
  const takenFrom = (teller: number) =>
    Array.from({ length: 100 }, (_, port) => hearsay.takes(`${teller}:${port}`, `203.0.113.${teller}`)).filter(Boolean)
      .length;
  const counts = Array.from({ length: 10 }, (_, teller) => takenFrom(teller));
  expect([counts[0], counts.reduce((a, b) => a + b)]).toEqual([MAX_HEARD.fromOne, MAX_HEARD.inAll]);
});

test('no host can name an address that is nearer than its own', () => {
  const nearer = [
    ['203.0.113.1', '2001:db8::1'],
    ['10.0.0.1', 'fd00::1'],
    ['169.254.0.1', 'fe80::1'],
    ['127.0.0.2', '::1'],
  ];
  const ranked = nearer.flatMap((ips, rank) => ips.map((ip) => ({ ip, rank })));
  for (const teller of ranked) {
    for (const { ip, rank } of ranked)
      expect(mayName(teller.ip, { ip, port: 1 }), `${teller.ip} ${ip}`).toBe(rank <= teller.rank);
    expect(mayName(teller.ip, { ip: '0.0.0.0', port: 1 })).toBe(false);
  }
});

test('a hit that comes through an ultrapeer on the Internet names no private address to call', () => {
  const [responder, guid] = [{ ip: '192.168.0.2', port: 80 }, newGuid()];
  const sent = hit(newGuid(), {
    responder,
    guid,
    urn: `urn:sha1:${urnHash(data)}`,
    fields: { PUSH: packed(responder) },
  });
  const hostsVia = (ip: string) =>
    parseMagnet(resultsOf(sent, 'tcp', { ip, port: 1 })[0].magnet).exactSources.map((url) => url.split('/uri-res')[0]);
  expect(hostsVia('203.0.113.1')).toEqual([`push://${guid.toString('hex')}:203.0.113.1:1`]);
  expect(hostsVia('192.168.0.1')).toEqual(['http://192.168.0.2:80']);
});

test('a banned address that a servent names is not called, as a source or as a push proxy', async () => {
  const dataDir = scratchDir();
  writeFileSync(join(dataDir, 'bans.json'), JSON.stringify({ version: 1, bans: ['127.0.0.8/31'] }));
  const banned = await startServent(data, undefined, '127.0.0.9');
  const teller = await naming(`X-Alt: ${banned.address}`, `X-Falt: ${'A'.repeat(26)};${banned.address}`);
  const run = await startDownload(link([teller]), { loadBlocklist: () => localBlocklist(dataDir) });
  expect((await run.settle()).message).toBe('no source is left');
  expect(run.sources().filter(({ note }) => note.endsWith('is on the blocklist'))).toHaveLength(2);
  expect(banned.sockets.size).toBe(0);
});

test('while the blocklist cannot be read, only the sources of the link are called', async () => {
  const other = await startServent(data);
  const loadBlocklist = () => Promise.reject(new Error('no such file'));
  const run = await startDownload(link([await naming(`X-Alt: ${other.address}`)]), { loadBlocklist });
  await run.settle();
  expect([other.sockets.size, run.sources()[1].note]).toEqual([0, expect.stringContaining('no such file')]);
});

test('a source that a stranger has named cannot redirect us', async () => {
  const web = await startWeb({ f: data });
  const redirecting = await startServent(data, ({ say }) => say('HTTP/1.1 302 Found', `Location: ${web.url}f`));
  const run = await startDownload(link([await naming(`X-Alt: ${redirecting.address}`)]));
  await run.settle();
  expect([web.requests, run.sources()[1].note]).toEqual([[], 'answered 302 Found']);
});

test.for([
  ['cannot redirect us', () => false, 'answered 302 Found'],
  ['is not called if it has been banned since', (ip: string) => ip === '127.0.0.9', 'is on the blocklist'],
])("after a restart, a stranger's source in whose queue we hold a place %s", async ([, blocks, note]) => {
  const web = await startWeb({ f: data });
  const queued = ['HTTP/1.1 503 Queued', 'X-Queue: 1.0', 'X-Queued: position=2; ID=ab; lifetime=90', 'Retry-After: 5'];
  const redirect = ['HTTP/1.1 302 Found', `Location: ${web.url}f`];
  const reply = ({ say, number }) => say(...(number === 1 ? queued : redirect), 'Content-Length: 0');
  const stranger = await startServent(data, reply, '127.0.0.9');
  const teller = await naming(`X-Alt: ${stranger.address}`);
  const first = await startDownload(link([teller]));
  await first.noted(/queued/);
  await first.stop();
  const wallClock = () => 1_700_000_000_000 + 3_600_000;
  const run = await startDownload(link([]), { out: first.out, wallClock, loadBlocklist: async () => blocks });
  await run.settle();
  expect([web.requests, run.sources()[0].note]).toEqual([[], note]);
});

test('a banned host that calls us after a push is not asked for the file', async () => {
  const guid = 'ab'.repeat(16);
  const banned = await startServent(data);
  const proxy = await startServent(data, async ({ say }) => {
    say('HTTP/1.1 202 Accepted', 'Content-Length: 0');
    const call = connect({ host: '127.0.0.1', port: await run.port(), localAddress: '127.0.0.9' });
    banned.serve(call).write(`GIV 0:${guid}/f\n\n`);
  });
  const loadBlocklist = async () => (ip: string) => ip === '127.0.0.9';
  const run = await startDownload(link([await naming(`X-Falt: ${guid};${proxy.address}`)]), { loadBlocklist });
  await run.settle();
  expect([banned.requests, run.sources()[1].note]).toEqual([[], 'is on the blocklist']);
});
