// A real node, with its console and its data folder, beside a modelled DHT node on a loopback socket.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { copyFileSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { VirtualClock } from '../../src/base/clock.js';
import { silentLog } from '../../src/base/log.js';
import { searchLocalDht } from '../../src/commands/dht-sources.js';
import { DhtNode, MAX_SEARCHES } from '../../src/dht/dht-node.js';
import { DhtService } from '../../src/net/dht/dht-service.js';
import { formatEndpoint } from '../../src/wire/address.js';
import { encodeDht, parseDht } from '../../src/wire/dht.js';
import { parseMagnet } from '../../src/wire/magnet.js';
import { HOSTILE, realConsole, realNode, runScript, UNSAFE } from '../admin/support.js';
import { noise, urnHash } from '../download/support/content.js';
import { runCli } from '../support/cli.js';
import { Rig, times } from '../support/core-rig.js';
import { startNode } from '../support/node.js';
import { scratchDir } from '../support/scratch.js';
import { until } from '../support/wait.js';
import { contactAt, guidOf, hashOf, ModelNode, proxiesValue, sourceValue } from './support/world.js';

const FILE = hashOf('winter song');
const PATH = `/uri-res/N2R?urn:sha1:${FILE}`;

async function startKeeper(...values) {
  const socket = createSocket('udp4');
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void socket.close());
  const keeper = new ModelNode({ ...contactAt('127.0.0.1'), port: socket.address().port }, []);
  keeper.held = values.map((value) => ({ ...value, expiresAt: Infinity }));
  // Its clock leaps, so that it throttles nothing.
  let now = 0;
  socket.on('message', (bytes, { address, port }) => {
    const request = parseDht(bytes);
    const body = keeper.answer(request, { ip: address, port }, (now += 30_000));
    if (body) socket.send(encodeDht({ ...request, sender: keeper.contact, firewalled: false, body }), port, address);
  });
  return { keeper, options: { dht: true, dhtBootstrap: [formatEndpoint(keeper.contact)] } };
}

const FIREWALLED = [sourceValue(FILE, '192.0.2.50', { firewalled: true }), proxiesValue('192.0.2.50', ['192.0.2.1'])];
const URLS = [`http://192.0.2.50:6346${PATH}`, `push://${guidOf('192.0.2.50').toString('hex')}:192.0.2.1:6346${PATH}`];

test('osqh get fetches a hash-only link from a node that has published it, and has no link to ours', async () => {
  const { keeper, options } = await startKeeper();
  const [share, dataDir, out, data] = [scratchDir(), scratchDir(), scratchDir(), noise(100_000)];
  writeFileSync(join(share, 'winter song.ogg'), data);
  await Promise.all([realNode({ ...options, share: [share] }), realNode({ ...options, dataDir, adminPort: 0 })]);
  await until(() => keeper.held.length > 0);
  const link = `magnet:?xt=urn:sha1:${urnHash(data)}`;
  const run = await runCli(['get', link, '--out', out, '--data-dir', dataDir, '--no-listen', '--json']);
  expect(run.code, run.stderr).toBe(0);
  expect(readFileSync(JSON.parse(run.stdout).path).equals(data)).toBe(true);
});

test('the console shows the DHT and the sources of a file', async () => {
  const hostile = { ...FIREWALLED[0], creator: { ...FIREWALLED[0].creator, vendor: HOSTILE.slice(4, 8) } };
  const { options } = await startKeeper(hostile, FIREWALLED[1]);
  const { run, json } = await realConsole(options);
  await until(async () => (await json('dht')).contacts === 1);
  for (const hash of [FILE, FILE.toLowerCase(), `urn:sha1:${FILE}`, `magnet:?xt=urn:sha1:${FILE}`]) {
    const sources = URLS.map((url) => ({ url, size: 1000, firewalled: true }));
    expect(await json(`sources ${hash}`)).toMatchObject({ sha1: FILE, done: true, sources });
  }
  const table = await run(`sources ${FILE}`);
  expect([table.includes(URLS[1]), UNSAFE.test(table)]).toEqual([true, false]);
  expect(await run(`sources ${hashOf('other')}`)).toContain('Nobody has published this file.');
  expect(await json('sources nonsense')).toMatchObject({ exitCode: 2 });
  expect(await run('status')).toMatch(/DHT +1 contact\r/);
  expect(await run('dht')).toMatch(/Searches +\d, which found \d sources?/);
});

test('the metrics and the page show it', async () => {
  const node = await realNode({ ...(await startKeeper()).options, metricsPort: 0 });
  await until(() => node.statistics().dht.contacts === 1);
  const get = async (path) => (await fetch(`http://127.0.0.1:${node.metricsPort}${path}`)).text();
  expect(await get('/metrics')).toMatch(/^osqh_dht_contacts 1$[^]*^osqh_dht_events_total\{event="replies"\} [1-9]/m);
  expect(JSON.parse(await get('/page/data.json')).dht).toBe('1 contact');
});

test('with the DHT off, the console says how to turn it on', async () => {
  const { run } = await realConsole();
  for (const command of ['dht', `sources ${FILE}`]) expect(await run(command)).toContain('--dht');
});

test('a download logs in to a console that asks for it, and gets no push source if it takes no calls', async () => {
  const { options } = await startKeeper(...FIREWALLED);
  const dataDir = scratchDir();
  const node = await realNode({ ...options, dataDir, adminPort: 0, adminHost: '0.0.0.0' });
  await until(() => node.statistics().dht.contacts === 1);
  for (const firewalled of [false, true]) {
    const urls = new Set();
    const onFound = (link) => urls.add(parseMagnet(link).exactSources[0]);
    const { signal } = new AbortController();
    await searchLocalDht(dataDir, { sha1: FILE, firewalled, clock: new VirtualClock(), signal, onFound });
    expect([...urls]).toEqual(firewalled ? URLS.slice(0, 1) : URLS);
  }
});

/** Gives a way to end all the searches at once, so that a test need not wait for their timeouts. */
function watchSearches() {
  const spy = vi.spyOn(DhtNode.prototype, 'findSources');
  onTestFinished(() => spy.mockRestore());
  return () => spy.mock.results.filter(({ type }) => type === 'return').map(({ value }) => value.end()).length;
}

test('a download waits for its turn while the DHT is busy, and learns whether the DHT has answered', async () => {
  const [{ keeper, options }, dataDir, clock] = [await startKeeper(...FIREWALLED), scratchDir(), new VirtualClock()];
  const [node, endSearches] = [await realNode({ ...options, dataDir, adminPort: 0 }), watchSearches()];
  await until(() => node.statistics().dht.contacts === 1);
  keeper.isDead = true;
  await runScript(node.adminPort, times(MAX_SEARCHES, (n) => `sources ${hashOf(n)} 0\n`).join(''));
  const links = [];
  const query = { sha1: FILE, clock, signal: new AbortController().signal, onFound: (link) => links.push(link) };
  const pause = vi.spyOn(clock, 'after');
  const searching = searchLocalDht(dataDir, query);
  await until(() => pause.mock.calls.length > 0);
  expect(endSearches()).toBe(MAX_SEARCHES);
  keeper.isDead = false;
  clock.advance(1000);
  expect([await searching, links.length > 0]).toEqual([true, true]);

  const withoutDht = scratchDir();
  expect(await searchLocalDht(withoutDht, query)).toBe(false);
  await realNode({ dataDir: withoutDht, adminPort: 0 });
  expect(await searchLocalDht(withoutDht, query)).toBe(false);
});

test('the console does not call a file unpublished when it could ask nobody', async () => {
  const { keeper, options } = await startKeeper();
  const [{ run, json }, endSearches] = [await realConsole(options), watchSearches()];
  await until(async () => (await json('dht')).contacts === 1);
  keeper.isDead = true;
  const answer = run(`sources ${FILE}`);
  await until(() => endSearches() > 0);
  expect(await answer).toContain('No DHT node answered.');
  await run('set monthly-quota 1');
  await until(async () => (await run(`sources ${FILE} 0`)).includes('monthly quota'));
});

test('the next run has the same ID, and finds the DHT by the contacts of the last', async () => {
  const [{ options }, dataDir] = [await startKeeper(), scratchDir()];
  const first = await startNode({ ...options, dataDir, tls: false });
  await until(() => first.dht.stats().contacts === 1);
  await first.stop();
  const second = await startNode({ dht: true, dataDir, tls: false });
  await until(() => second.dht.stats().contacts === 1);
  expect(second.dht.stats().id).toBe(first.dht.stats().id);
});

async function runOffline(dataDir) {
  const rig = new Rig({ dht: true });
  const service = (await DhtService.load(dataDir, silentLog))(rig.core);
  rig.advance(5000);
  await service.stop();
  return { id: service.stats().id, pinged: rig.datagrams.map(({ to }) => to) };
}

test('format 1 of dht.json opens, and a run in which nobody answers loses none of it', async () => {
  const [sample, dataDir] = [new URL('../fixtures/stored/dht-v1.json', import.meta.url), scratchDir()];
  copyFileSync(sample, join(dataDir, 'dht.json'));
  const { id, contacts } = JSON.parse(readFileSync(sample, 'utf8'));
  expect(await runOffline(dataDir)).toEqual({ id, pinged: contacts });
  expect(readFileSync(join(dataDir, 'dht.json'), 'utf8')).toBe(readFileSync(sample, 'utf8'));
});

test('a damaged dht.json is set aside', async () => {
  const dataDir = scratchDir();
  writeFileSync(join(dataDir, 'dht.json'), '{"version":1,"id":"zz","contacts":[]}');
  expect((await runOffline(dataDir)).id).toMatch(/^[\da-f]{40}$/);
  expect(readdirSync(dataDir).sort()).toEqual(['dht.json', expect.stringContaining('dht.json.damaged-')]);
});
