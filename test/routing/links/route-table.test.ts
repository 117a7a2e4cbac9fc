import fc from 'fast-check';
import { expect, test } from 'vitest';
import { PLAIN_ROUTES, Route, RouteTable } from '../../../src/routing/links/route-table.js';
import { QueryRoute } from '../../../src/routing/queries/query-route.js';
import { QUERY_ROUTES } from '../../../src/routing/queries/route-packing.js';
import { oobMuid } from '../../support/core-messages.js';

const LIFETIME_MS = 100;
const KEYS = Array.from({ length: 24 }, (_, at) =>
  String.fromCharCode(255 - at)
    .padStart(1 + (at % 16), '\0')
    .padEnd(16, '\0'),
);

const anyStep = fc.record({
  action: fc.constantFrom('add', 'add', 'add', 'add', 'change', 'renew', 'close', 'pack', 'tick'),
  key: fc.constantFrom(...KEYS),
  link: fc.nat(3),
  waitMs: fc.nat(8),
  // The longer ones do not fit a record.
  text: fc.string({ maxLength: 64, size: 'max' }),
});

test('the table holds what a plain map does, and evicts only the oldest route of a link', () => {
  fc.assert(
    fc.property(
      fc.integer({ min: 1, max: 24 }),
      fc.array(anyStep, { maxLength: 150, size: 'max' }),
      (capacity, steps) => {
        const plain = new Map();
        const peers = [0, 1, 2, 3].map((id) => ({ id }));
        let [now, evicted] = [0, 0];
        const table = new RouteTable(capacity, LIFETIME_MS, QUERY_ROUTES, () => evicted++);

        for (const { action, key, link, waitMs, text } of steps) {
          now += waitMs;
          const [known, peer] = [plain.get(key), peers[link]];
          if (action === 'add' && !known) {
            const [wasFull, evictedBefore] = [plain.size === capacity, evicted];
            table.add(new QueryRoute(key, peer, now, text, 1, undefined));
            const gone = [...plain.values()].filter((route) => !table.get(route.key));
            expect([gone.length, evicted - evictedBefore]).toEqual(wasFull ? [1, 1] : [0, 0]);
            for (const route of gone) {
              expect([...plain.values()].find((other) => other.peer === route.peer)).toBe(route);
              plain.delete(route.key);
            }
            plain.set(key, new QueryRoute(key, peer, now, text, 1, undefined));
          } else if (action === 'change' && known) table.get(key).ttl = ++known.ttl;
          else if (action === 'renew' && known) {
            table.renew(table.get(key), peer, now);
            plain.delete(key);
            plain.set(key, Object.assign(known, { peer, since: now }));
          } else if (action === 'close') {
            table.onClosed(peer);
            peers[link] = { id: peer.id + peers.length };
          } else if (action === 'pack') table.packUsed();
          else if (action === 'tick') {
            table.tick(now);
            for (const route of plain.values()) if (now - route.since >= LIFETIME_MS) plain.delete(route.key);
          }
        }
        table.packUsed();
        expect(table.size).toBe(plain.size);
        expect(KEYS.map((key) => table.get(key))).toEqual(KEYS.map((key) => plain.get(key)));
      },
    ),
  );
});

test('a route at rest is no object, and one that is in use stays the same object', () => {
  const table = new RouteTable(10, LIFETIME_MS, QUERY_ROUTES, () => undefined);
  const routes = KEYS.slice(0, 2).map((key) => new QueryRoute(key, {}, 0, 'text', 1, undefined));
  const buffer = (routes[1].buffer = { isAtRest: false });
  const pastRounds = (routes[1].pastRounds = { hasRelayed: true, counts: undefined });
  for (const route of routes) table.add(route);
  table.packUsed();
  expect(routes.map((route) => table.get(route.key) === route)).toEqual([false, true]);
  buffer.isAtRest = true;
  table.tick(1);
  expect(table.get(KEYS[1])).toMatchObject({ buffer: undefined, pastRounds });
});

test('a packed route comes back with every field as it was', () => {
  const querier = { ip: '198.51.100.200', port: 0xfe01 };
  const key = oobMuid(querier).toString('latin1');
  const optional = (shape) => fc.option(fc.record(shape, { noNullPrototype: true }), { nil: undefined });
  const bytes = fc.array(fc.nat(255));
  const oob = fc.record(
    {
      ip: fc.constantFrom(querier.ip, querier.ip, querier.ip, '2001:db8::1'),
      port: fc.constant(querier.port),
      token: fc.constantFrom(undefined, undefined, undefined, Buffer.from('so')),
      secure: fc.boolean(),
      acknowledges: fc.boolean(),
      done: fc.boolean(),
      passedOver: fc.boolean(),
    },
    { noNullPrototype: true },
  );
  const count = fc.constantFrom(1, 300, 65_535, 65_536);
  const fields = {
    text: fc.string({ unit: 'grapheme', maxLength: 14 }),
    ttl: fc.nat(255),
    oob: fc.option(oob, { nil: undefined }),
    oobV3Only: fc.boolean(),
    guess: fc.option(
      fc.record({
        address: fc.record({ ip: fc.constantFrom('192.0.2.7', '2001:db8::7'), port: fc.nat(65_535) }),
        acknowledges: fc.boolean(),
        inflates: fc.boolean(),
        sentBytes: fc.nat(65_536),
      }),
      { nil: undefined, freq: 2 },
    ),
    pastRounds: optional({
      hasRelayed: fc.boolean(),
      counts: optional({ offered: bytes, claimed: bytes, echoes: fc.boolean() }),
    }),
    outcomes: fc.option(fc.dictionary(fc.constantFrom('relayedByTcp', 'duplicate', 'loop'), count, { minKeys: 1 }), {
      nil: undefined,
    }),
  };
  const blank = () => new QueryRoute(key, {}, 1.5, '', 1, undefined);
  expect(Object.keys(blank()).sort()).toEqual(
    ['key', 'peer', 'since', 'buffer', 'search', ...Object.keys(fields)].sort(),
  );
  let packed = 0;
  fc.assert(
    fc.property(fc.record(fields), (values) => {
      const table = new RouteTable(1, LIFETIME_MS, QUERY_ROUTES, () => undefined);
      const route = Object.assign(blank(), values);
      table.add(route);
      table.packUsed();
      if (table.get(key) !== route) packed++;
      expect(table.get(key)).toEqual(route);
    }),
    { numRuns: 500 },
  );
  expect(packed).toBeGreaterThan(50);
});

test('a plain route needs no record', () => {
  const table = new RouteTable(1, LIFETIME_MS, PLAIN_ROUTES, () => undefined);
  const route = new Route(KEYS[0], { id: 1 }, 2.5);
  table.add(route);
  table.packUsed();
  expect(table.get(KEYS[0])).toEqual(route);
});
