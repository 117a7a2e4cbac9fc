import { describe, expect, test } from 'vitest';
import { MAX_SEARCHES } from '../../src/dht/dht-node.js';
import { MAX_LOOKUP_MS, MAX_LOOKUP_REQUESTS } from '../../src/dht/lookup.js';
import { MAX_FIREWALLED_SOURCES } from '../../src/dht/source-search.js';
import { parseAddressRange } from '../../src/net/blocklists/range-syntax.js';
import { encodeDht } from '../../src/wire/dht.js';
import { keyOfServent } from '../../src/wire/dht-values.js';
import { encodeGgep } from '../../src/wire/ggep.js';
import { times } from '../support/core-rig.js';
import { contactAt, guidOf, hashOf, keyOf, proxiesValue, ROUND_TRIP_MS, sourceValue, World } from './support/world.js';

const FILE = hashOf('winter song');
const KEY = keyOf(FILE);
const SOURCE = '192.0.2.50';
const nodes = (contacts) => ({ kind: 'nodes', token: Buffer.of(1), contacts });
const values = (list) => ({ kind: 'values', load: 0, values: list, creatorIds: [] });
const ban = (world, range) => world.core.policy.ban(range, parseAddressRange(range));

test('a file that only the closest of 1,000 nodes holds is found in a few round trips', async () => {
  const world = await World.start({ size: 1000 });
  for (const sha1 of times(5, hashOf)) {
    world.plant(sourceValue(sha1, SOURCE), world.closest(keyOf(sha1), 1));
    const { ways, firstMs } = world.search(sha1);
    expect(ways).toEqual([SOURCE]);
    expect(firstMs).toBeLessThanOrEqual(4 * ROUND_TRIP_MS);
  }
  expect(world.requests.every(({ firewalled }) => firewalled)).toBe(true);
});

test('it is found when half the nodes are gone', async () => {
  const world = await World.start();
  world.nodes.forEach((node, index) => (node.isDead = index % 2 === 1));
  for (const sha1 of times(10, hashOf)) {
    world.plant(sourceValue(sha1, SOURCE), world.closest(keyOf(sha1), 10));
    expect(world.search(sha1).ways).toEqual([SOURCE]);
  }
});

test.each([
  ['one /24', (n) => `198.18.0.${n + 1}`],
  ['a LAN', (n) => `10.0.0.${n + 1}`],
])('it is found among 60 nodes in %s', async (_name, ipOf) => {
  const world = await World.start({ size: 60, ipOf });
  world.plant(sourceValue(FILE, SOURCE), world.closest(KEY, 10).slice(-1));
  expect(world.search(FILE).ways).toEqual([SOURCE]);
});

test('values that a node only lists are fetched, from no more than two nodes each', async () => {
  const world = await World.start();
  const ips = times(16, (n) => `192.0.2.${n + 1}`);
  for (const ip of ips) world.plant(sourceValue(FILE, ip));
  const { ways, sent } = world.search(FILE);
  expect(ways.sort()).toEqual(ips.sort());
  expect(sent.flatMap(({ body }) => body.creatorIds)).toHaveLength(2 * 16);
});

test('a node that ignores a look-up for coming too soon is asked again, and stays a contact', async () => {
  const world = await World.start({ size: 1 });
  world.search(FILE);
  const before = world.throttled;
  for (let round = 0; round < 4; round++) {
    const { sent } = world.search(hashOf(round));
    expect(sent).toHaveLength(2);
  }
  expect([world.throttled - before, world.dht.contactCount]).toEqual([4, 1]);
});

test('the same search is shared, and the number of searches is limited', async () => {
  const { dht } = await World.start();
  const searches = times(MAX_SEARCHES, (n) => dht.findSources(hashOf(n)));
  expect(dht.findSources(hashOf(0))).toBe(searches[0]);
  expect(() => dht.findSources(FILE)).toThrow('the DHT is busy');
});

test('a list of files is searched one after another, though dead nodes keep each search open', async () => {
  const world = await World.start();
  world.nodes.forEach((node, index) => (node.isDead = index % 4 === 1));
  for (const sha1 of times(3 * MAX_SEARCHES, hashOf)) {
    world.plant(sourceValue(sha1, SOURCE));
    const search = world.dht.findSources(sha1);
    while (search.sources.length === 0 && !search.isOver) world.advance(ROUND_TRIP_MS);
    expect(search.sources).toHaveLength(1);
  }
});

test('a search that nobody answered is not given as the answer to the next', async () => {
  const world = await World.start({ size: 3 });
  world.plant(sourceValue(FILE, SOURCE));
  for (const node of world.nodes) node.isDead = true;
  expect(world.search(FILE).ways).toEqual([]);
  for (const node of world.nodes) node.isDead = false;
  expect(world.search(FILE).ways).toEqual([SOURCE]);
});

describe('a firewalled source', () => {
  test('comes with the push proxies that it and they have published', async () => {
    const world = await World.start();
    world.plant(sourceValue(FILE, '192.168.1.5', { firewalled: true }));
    world.plant(proxiesValue('192.168.1.5', ['192.0.2.1', '10.0.0.1', '192.0.2.66']));
    const guid = guidOf('192.168.1.5');
    const data = encodeGgep({ guid });
    world.plant({ type: 'NOPE', version: 0, data, key: keyOfServent(guid), creator: contactAt('192.0.2.2') });
    ban(world, '192.0.2.66');
    expect(world.search(FILE).ways).toEqual(['push 192.0.2.1 192.0.2.2']);
  });

  test("gets no proxies from another servent's list", async () => {
    const world = await World.start();
    world.plant(sourceValue(FILE, SOURCE, { firewalled: true }));
    world.plant({ ...proxiesValue('192.0.2.99', ['192.0.2.1']), key: keyOfServent(guidOf(SOURCE)) });
    expect(world.search(FILE).ways).toEqual([SOURCE]);
  });
});

describe('a node that lies', () => {
  /** Every search passes it, since it is the second closest to the key. Only the closest has the true source. */
  async function withLiar(lie) {
    const world = await World.start();
    const [holder, liar] = world.closest(KEY, 2);
    world.plant(sourceValue(FILE, SOURCE), [holder]);
    liar.lie = (body) => lie(body, holder.contact);
    return world;
  }

  test('cannot aim the node or a downloader at private, blocked or unusable addresses', async () => {
    const forbidden = ['127.0.0.1', '10.1.2.3', '169.254.1.1', '224.0.0.1', '0.0.0.0', '192.0.2.66', '203.0.113.1'];
    for (const reply of [
      nodes(forbidden.map((ip, n) => contactAt(ip, KEY ^ BigInt(n)))),
      values(forbidden.map((ip) => sourceValue(FILE, ip))),
    ]) {
      const world = await withLiar(() => reply);
      ban(world, '192.0.2.66');
      const { ways, sent } = world.search(FILE);
      expect(ways).toEqual([SOURCE]);
      expect(sent.filter(({ to }) => forbidden.includes(to.ip))).toEqual([]);
    }
  });

  test('gets a victim one datagram, whatever number of ports it names', async () => {
    const victim = (n) => ({ ...contactAt('192.0.2.77', KEY ^ BigInt(n)), port: 1000 + n });
    const world = await withLiar(() => nodes(times(200, victim)));
    expect(world.search(FILE).sent.filter(({ to }) => to.ip === '192.0.2.77')).toHaveLength(1);
  });

  test.each([
    ['dead nodes at the key', () => nodes(times(200, (n) => contactAt(`100.1.${n}.1`, KEY ^ BigInt(n))))],
    ['a far ID for the holder', (_body, holder) => nodes([{ ...holder, id: KEY ^ (2n ** 160n - 1n) }])],
    ['false sources', () => values(times(200, (n) => sourceValue(FILE, `100.1.${n}.1`)))],
    ['values that are not GGEP', () => values([{ ...sourceValue(FILE, SOURCE), data: Buffer.from('junk') }])],
    ['values that it never sends', () => ({ ...values([]), creatorIds: times(255, BigInt) })],
  ])('does not hide the true source by naming %s', async (_name, lie) => {
    const { ways, sent } = (await withLiar(lie)).search(FILE);
    expect(ways).toContain(SOURCE);
    expect(ways.length).toBeLessThanOrEqual(1 + 16);
    expect(sent.length).toBeLessThan(60);
  });

  test('wastes a bounded search, with any number of accomplices', async () => {
    const world = await World.start({ size: 1 });
    let made = 0;
    const lie = ({ key }) => {
      if (made % 3 === 2) return values(times(16, () => sourceValue(FILE, fresh(key).ip, { firewalled: true })));
      return nodes(times(20, () => fresh(key)));
    };
    const fresh = (key) => {
      made++;
      const node = world.addNode(contactAt(`101.${made >> 8}.${made & 255}.1`, key ^ (2n ** 100n - BigInt(made))));
      node.lie = lie;
      return node.contact;
    };
    world.nodes[0].lie = lie;
    const { sent, ms } = world.search(FILE);
    expect(sent.filter(({ body }) => body.key === KEY)).toHaveLength(MAX_LOOKUP_REQUESTS);
    expect(new Set(sent.map(({ body }) => body.key)).size).toBe(1 + MAX_FIREWALLED_SOURCES);
    expect(sent.length).toBeLessThanOrEqual((1 + MAX_FIREWALLED_SOURCES) * MAX_LOOKUP_REQUESTS);
    expect(ms).toBeLessThanOrEqual(2 * MAX_LOOKUP_MS);
  });
});

test('a reply counts only from the address that was asked, once, and a request gets none', async () => {
  const world = await World.start({ size: 0, joins: false });
  const asked = contactAt('192.0.2.1');
  world.dht.startFrom(asked);
  const send = (from, body, muid = world.requests[0].muid) =>
    world.datagram(encodeDht({ muid, sender: from, instance: 0, firewalled: false, shuttingDown: false, body }), from);
  const pong = { kind: 'pong', yourAddress: asked, estimatedSize: 1 };
  send(contactAt('192.0.2.2'), pong);
  send(asked, pong, Buffer.alloc(16));
  send(asked, nodes([]));
  send(asked, { kind: 'store', token: Buffer.of(1), values: [sourceValue(FILE, SOURCE)] });
  expect([world.dht.contactCount, world.drops]).toEqual([0, { unexpected: 4 }]);
  send(asked, pong);
  send(asked, pong);
  expect([world.dht.contactCount, world.drops, world.requests.length]).toEqual([1, { unexpected: 5 }, 1]);
});

test('a contact that is banned later gets nothing more', async () => {
  const world = await World.start();
  for (const { ip } of world.dht.liveContacts(100, false).slice(1)) ban(world, ip);
  world.plant(sourceValue(FILE, SOURCE));
  const { ways, sent } = world.search(FILE);
  expect(ways).toEqual([SOURCE]);
  expect(sent.filter(({ to }) => world.core.policy.blocks(to.ip))).toEqual([]);
  expect(world.drops).toEqual({});
});

test('it waits while hits are on their way to a node, and takes nothing of their budget', async () => {
  const world = await World.start({ size: 1, udpRate: 1000 });
  const [{ contact }] = world.nodes;
  world.plant(sourceValue(FILE, SOURCE));
  world.core.udp.sendPaced(Buffer.alloc(3000), contact, () => undefined);
  const { ways, firstMs } = world.search(FILE);
  expect([ways, firstMs >= 3000]).toEqual([[SOURCE], true]);

  world.dht.findSources(hashOf('another'));
  world.advance(0);
  expect(world.requests.at(-1).at).toBe(world.clock.now());
  expect(world.core.udp.sendPaced(Buffer.alloc(8192), contact, () => undefined)).toBeUndefined();
  expect(world.takeUdp().map(({ length }) => length)).toEqual([3000, 8192]);
});
