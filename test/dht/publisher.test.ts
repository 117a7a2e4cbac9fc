import { expect, test } from 'vitest';
import { COPIES, MAX_PUBLISHED, RENEW_MS, TURNS } from '../../src/dht/publisher.js';
import { FILES_PER_STEP } from '../../src/dht/waiting-files.js';
import { parseSource } from '../../src/wire/dht-values.js';
import { NODE, times } from '../support/core-rig.js';
import { hashOf, keyOf, MINUTE, sourceValue, World } from './support/world.js';

const keyNamed = (name) => keyOf(hashOf(name));
const stores = (world) => world.requests.filter(({ body }) => body.kind === 'store');
/** In the order of their first store. */
const storedKeys = (world) => [...new Set(stores(world).map(({ body }) => body.values[0].key))];

test('a file is stored on the closest nodes, as a source that a downloader can use', async () => {
  const world = await World.start();
  world.share({ song: 0 });
  world.advance(MINUTE);
  const holders = world.nodes.filter(({ held }) => held.length > 0);
  expect(new Set(holders)).toEqual(new Set(world.closest(keyNamed('song'), COPIES)));
  const [value] = holders[0].held;
  expect(value.creator).toMatchObject({ ...NODE, vendor: 'OSQH' });
  expect(parseSource(value)).toMatchObject({ guid: world.core.guid, port: NODE.port, size: 1000, firewalled: false });
  expect(world.service.stats()).toMatchObject({ publishing: 'on', publishedFiles: 1, events: { storesAccepted: 10 } });
});

test('a private address is not told to public nodes', async () => {
  const world = await World.start({ size: 3, address: { ip: '192.168.1.5', port: 7000 } });
  world.share({ song: 0 });
  world.advance(MINUTE);
  expect(stores(world)[0].body.values[0].creator).toMatchObject({ ip: '127.0.0.1', port: 7000 });
  expect(new Set(world.requests.map(({ sender }) => sender.ip))).toEqual(new Set(['127.0.0.1']));
});

test('the stated port is published before the node has learned its address', async () => {
  const world = await World.start({ size: 3, address: { ip: '0.0.0.0', port: 6346 }, publicAddress: ':7000' });
  world.share({ song: 0 });
  world.advance(MINUTE);
  expect(parseSource(stores(world)[0].body.values[0]).port).toBe(7000);
});

test('the rare files go first, also one that is added later', async () => {
  const world = await World.start();
  const library = world.share({ hit: 9, known: 1, rare: 0, liked: 3, unique: 0 });
  while (storedKeys(world).length < 3) world.advance(100);
  library.files.added = 0;
  library.revision++;
  world.advance(3 * MINUTE);
  expect(storedKeys(world)).toEqual(['rare', 'unique', 'known', 'added', 'liked', 'hit'].map(keyNamed));
});

test('each file is renewed before it lapses, until it is no longer shared', async () => {
  const world = await World.start({ size: 5 });
  const library = world.share({ a: 0, b: 2, c: 0 });
  for (let minute = 0; minute < 6 * 60; minute += 2) {
    world.advance(2 * MINUTE);
    expect(world.ourKeys.size).toBe(3);
  }
  expect(stores(world).length).toBe(3 * 5 * Math.ceil((6 * 60 * MINUTE) / RENEW_MS));
  delete library.files.b;
  world.advance(60 * MINUTE);
  expect([world.ourKeys, world.throttled]).toEqual([new Set(['a', 'c'].map(keyNamed)), 0]);
  expect(world.service.stats().publishedFiles).toBe(2);
});

test('a million files take turns, at a pace that no node throttles, without a walk through them all', async () => {
  // Few nodes are the hard case for the pace: every look-up meets the same ones.
  const world = await World.start({ size: 1 });
  const library = world.share(1_000_000);
  world.advance(45 * MINUTE);
  const first = storedKeys(world);
  expect(first.length).toBeGreaterThan(200);
  for (let turn = 1; turn < TURNS; turn++) {
    world.advance(RENEW_MS);
    const live = world.ourKeys;
    expect(first.filter((key) => !live.has(key))).toEqual([]);
  }
  world.advance(2 * RENEW_MS);
  const live = world.ourKeys;
  expect(first.filter((key) => live.has(key))).toEqual([]);
  expect([live.size > 200, world.throttled, library.walked < 1000]).toEqual([true, 0, true]);
});

test('in a large DHT the pace is one file in 5 s at most', async () => {
  const world = await World.start({ size: 500 });
  world.share(1_000_000);
  world.advance(RENEW_MS / 10);
  expect(storedKeys(world).length).toBeLessThanOrEqual(MAX_PUBLISHED / 10);
  expect(storedKeys(world).length).toBeGreaterThan(MAX_PUBLISHED / 20);
  expect(world.throttled).toBe(0);
});

test('a rare file behind thousands of common ones is found in short steps', async () => {
  const world = await World.start({ size: 2 });
  const library = world.share({ ...Object.fromEntries(times(3500, (n) => [`common ${n}`, 1])), rare: 0 });
  for (let second = 0; second < 20; second++) {
    const before = library.walked;
    world.advance(1000);
    expect(library.walked - before).toBeLessThanOrEqual(FILES_PER_STEP);
  }
  expect(storedKeys(world)[0]).toBe(keyNamed('rare'));
});

test('nodes that are out of room are left alone, and what they hold is still renewed', async () => {
  const world = await World.start({ size: 3 });
  for (const node of world.nodes) node.quota = 5;
  world.share(1000);
  world.advance(120 * MINUTE);
  expect(world.ourKeys).toEqual(new Set(times(5, keyNamed)));
  expect(world.dht.events.storesRefused).toBeLessThanOrEqual(3 * 12);
});

test('a file whose nodes were silent is tried again within minutes', async () => {
  const world = await World.start({ size: 3 });
  world.share({ song: 0 });
  for (const node of world.nodes) node.isDead = true;
  world.advance(15_000);
  for (const node of world.nodes) node.isDead = false;
  expect(world.ourKeys.size).toBe(0);
  world.advance(2 * MINUTE);
  expect(world.ourKeys.size).toBe(1);
});

test('nothing is published while the node is firewalled, or while its bandwidth cap is full', async () => {
  const world = await World.start({ size: 3, bandwidth: 10_000 });
  world.core.ownAddress.isFirewalled = true;
  world.share({ song: 0 });
  world.advance(MINUTE);
  expect([stores(world), world.service.stats().publishing]).toEqual([[], 'firewalled']);
  world.core.ownAddress.isFirewalled = false;
  world.core.bandwidth.charge(10_000 * 65);
  world.advance(MINUTE);
  expect(stores(world)).toEqual([]);
  world.advance(MINUTE);
  expect(world.ourKeys.size).toBe(1);
});

test('a search does not wait behind publishing', async () => {
  const world = await World.start();
  world.share(1000);
  world.advance(MINUTE);
  world.plant(sourceValue(hashOf('wanted'), '192.0.2.50'));
  expect(world.search(hashOf('wanted')).firstMs).toBeLessThan(500);
});
