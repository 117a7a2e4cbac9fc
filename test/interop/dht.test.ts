import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { formatEndpoint } from '../../src/wire/address.js';
import { noise, urnHash } from '../download/support/content.js';
import { runCli, startCliNode } from '../support/cli.js';
import { startNode } from '../support/node.js';
import { scratchDir } from '../support/scratch.js';
import { until } from '../support/wait.js';
import type { GtkGnutella } from './support/gtk-gnutella.js';
import { NO_LIMEWIRE } from './support/limewire.js';
import { startLime } from './support/limewire-test.js';
import { ask, RealDht } from './support/real-dht.js';

const TIMEOUT = 400_000;
const LIME_DHT = { 'DHTSettings.DISABLE_DHT_USER': false, 'DHTSettings.DISABLE_DHT_NETWORK': false };
const dht = new RealDht();
let store: GtkGnutella;

beforeAll(async () => {
  await dht.addStore('203.0.113.31');
  store = await dht.addStore('198.51.100.131');
}, TIMEOUT);
afterAll(() => dht.stop());

const linkTo = (data: Buffer) => `magnet:?xt=urn:sha1:${urnHash(data)}`;
const joinDht = (host: string, ...flags: string[]) =>
  startCliNode(['--host', host, '--port', '6346', '--dht', '--dht-bootstrap', formatEndpoint(store.address), ...flags]);

/** Returns what `osqh get` says of its sources. */
async function expectFetched(data: Buffer, { dataDir }) {
  const out = scratchDir();
  const run = await runCli([
    'get',
    linkTo(data),
    '--out',
    out,
    '--host',
    '198.51.100.7',
    '--data-dir',
    dataDir,
    '--json',
  ]);
  expect(run.code, run.stderr).toBe(0);
  const { path, sources } = JSON.parse(run.stdout);
  expect(readFileSync(path).equals(data)).toBe(true);
  return sources.filter(({ bytes }) => bytes > 0).map(({ name }) => name);
}

/** The stores log each value that they are given. */
const isStored = (type: string, creatorIp: string) =>
  dht.members.some(({ log }) => new RegExp(`DHT STORE.*${type}.*${creatorIp.replaceAll('.', '\\.')}:`).test(log));

test('a hash-only link is fetched from a gtk-gnutella that has no link to us', { timeout: TIMEOUT }, async () => {
  const data = noise(3_000_001, 1);
  const gtk = await dht.addServent({ ip: '203.0.113.33', files: {} });
  writeFileSync(join(gtk.dir, 'shared', 'winter song.ogg'), data);
  await gtk.shell('rescan');
  await until(() => isStored('ALOC', gtk.address.ip), 'gtk-gnutella to publish its file', 120_000);

  const node = await joinDht('198.51.100.2');
  expect(await expectFetched(data, node)).toEqual(['203.0.113.33:6346']);
  expect(await node.ask('status')).toMatchObject({ ultrapeers: 0, leaves: 0 });
});

test('gtk-gnutella fetches our file by its hash alone, with no link to us', { timeout: TIMEOUT }, async () => {
  const [share, data] = [scratchDir(), noise(3_000_001, 2)];
  writeFileSync(join(share, 'summer song.ogg'), data);
  const node = await joinDht('198.51.100.3', '--share', share);
  await until(async () => (await node.ask('dht')).publishedFiles === 1, 'the node to publish', 60_000);

  const gtk = await dht.addServent({ ip: '198.51.100.133' });
  await gtk.shell(`download add "${linkTo(data)}"`);
  const saved = () =>
    readdirSync(gtk.dir, { recursive: true, withFileTypes: true }).find(
      (entry) => entry.isFile() && entry.parentPath.endsWith('/complete'),
    );
  const file = await until(saved, 'gtk-gnutella to finish its download', 120_000);
  expect(readFileSync(join(file.parentPath, file.name)).equals(data)).toBe(true);
  expect(await node.ask('status')).toMatchObject({ ultrapeers: 0, leaves: 0 });
  expect((await node.ask('dht')).events).toMatchObject({ storesRefused: 0 });
});

/** As a node is that listens on every interface and has no link yet. Its values then name 127.0.0.1 as their creator. */
function unawareOfItsAddress(node) {
  node.core.ownAddress.toward = () => ({ ip: '0.0.0.0', port: node.address.port });
  return node;
}

async function sourcesFoundBy({ dht: seeker }, data: Buffer) {
  await until(() => seeker.stats().contacts > 0);
  const search = seeker.node.findSources(urnHash(data));
  await until(() => search.isOver);
  return search.sources.map(({ way }) => way.ip).sort();
}

test(
  'gtk-gnutella puts the right address on the value of a node that does not know it',
  { timeout: TIMEOUT },
  async () => {
    const [share, data] = [scratchDir(), noise(1000, 5)];
    writeFileSync(join(share, 'night song.ogg'), data);
    const options = { dht: true, dhtBootstrap: [formatEndpoint(store.address)] };
    const node = unawareOfItsAddress(await startNode({ ...options, host: '198.51.100.12', share: [share] }));
    await until(() => node.dht.stats().publishedFiles === 1, 'the node to publish', 90_000);
    expect(await sourcesFoundBy(await startNode({ ...options, host: '198.51.100.13' }), data)).toEqual([
      '198.51.100.12',
    ]);
  },
);

test('a link to an active or a passive gtk-gnutella is enough to join the DHT', { timeout: TIMEOUT }, async () => {
  const passive = await dht.addPassive('203.0.113.34');
  expect(await passive.shell('print dht_current_mode')).toMatch(/passive|2/i);
  for (const [host, { address }] of Object.entries({ '198.51.100.4': store, '198.51.100.14': passive })) {
    const node = await startNode({ host, dht: true, connect: [formatEndpoint(address)] });
    await until(() => node.dht.stats().contacts >= 2, `contacts from ${address.ip}`, 90_000);
  }
});

test.skipIf(NO_LIMEWIRE)(
  'an active LimeWire stores our values, and gives them back',
  { timeout: TIMEOUT },
  async () => {
    const settings = {
      ...LIME_DHT,
      'DHTSettings.FORCE_DHT_CONNECT': true,
      'DHTSettings.DHT_BOOTSTRAP_HOSTS': formatEndpoint(store.address),
    };
    const lime = await startLime({ ip: '203.0.113.60', dialsOnlyWhenTold: true, settings });
    await lime.showReachable();
    await lime.connect((await startNode({ host: '198.51.100.8' })).address);
    const ping = () => ask(lime.address, { kind: 'ping' }, 2000).catch(() => undefined);
    await until(ping, 'LimeWire to answer in the DHT', 120_000);

    // With gtk-gnutella blocked, LimeWire is all of these nodes' DHT.
    const [share, data, blocklist] = [scratchDir(), noise(1000, 4), join(scratchDir(), 'gtk.txt')];
    writeFileSync(join(share, 'spring song.ogg'), data);
    writeFileSync(blocklist, dht.members.map(({ address }) => address.ip).join('\n'));
    const options = { dht: true, dhtBootstrap: [formatEndpoint(lime.address)], blocklist: [blocklist], port: 6346 };
    const hosts = ['198.51.100.9', '198.51.100.10'];
    const startSharer = (host: string) => startNode({ ...options, host, share: [share] });
    const sharers = [await startSharer(hosts[0]), unawareOfItsAddress(await startSharer(hosts[1]))];
    await until(() => sharers.every((node) => node.dht.stats().publishedFiles === 1), 'the nodes to publish', 90_000);
    expect(await sourcesFoundBy(await startNode({ ...options, host: '198.51.100.11' }), data)).toEqual(hosts.sort());
  },
);

test.skipIf(NO_LIMEWIRE)(
  'a firewalled leaf publishes with the contacts that the node gives it, and is reached through its push proxy',
  { timeout: TIMEOUT },
  async () => {
    const data = noise(3_000_001, 3);
    // The leaf starts its DHT only after a UDP pong from a host that it has no link with. This one has no DHT.
    const other = await startNode({ host: '203.0.113.9' });
    const ultrapeer = await joinDht('198.51.100.5', '--connect', formatEndpoint(other.address));
    const lime = await startLime({
      ip: '198.51.100.60',
      firewalled: true,
      dialsOnlyWhenTold: true,
      files: { 'autumn song.avi': data },
      // Only its waits are shortened. It has no other way to a contact than its ultrapeer.
      settings: {
        ...LIME_DHT,
        'DHTSettings.MIN_PASSIVE_LEAF_DHT_AVERAGE_UPTIME': 0,
        'DHTSettings.MIN_PASSIVE_LEAF_DHT_INITIAL_UPTIME': 0,
        'DHTSettings.RARE_FILE_TIME': 0,
        'DHTSettings.RARE_FILE_ATTEMPTED_UPLOADS': 0,
        'DHTSettings.PUSH_PROXY_STABLE_PUBLISHING_INTERVAL': 10_000,
        'MojitoDatabaseSettings.STORABLE_PUBLISHER_PERIOD': 20_000,
      },
    });
    await lime.connect({ ip: '198.51.100.5', port: ultrapeer.port });
    await lime.untilStatus(({ udpSolicited }) => udpSolicited);
    const hasPublished = () => ['ALOC', 'PROX'].every((type) => isStored(type, lime.address.ip));
    await until(hasPublished, 'the leaf to publish its file and its push proxy', 150_000);

    const node = await joinDht('198.51.100.6');
    expect(await expectFetched(data, node)).toEqual([expect.stringMatching(/^push:\/\//)]);
  },
);
