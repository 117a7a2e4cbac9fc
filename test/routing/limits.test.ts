import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { deflateSync } from 'node:zlib';
import { prefixRange } from '../../src/routing/hosts/address-ranges.js';
import { PLAIN_ROUTES, Route, RouteTable } from '../../src/routing/links/route-table.js';
import { claim, hit, message, newGuid, ping, push, query, vendor } from '../support/core-messages.js';
import { nonZero, Rig, times } from '../support/core-rig.js';
import { QUERIER } from '../support/core-search.js';

const ask = (link, count) =>
  times(count, newGuid).map((muid) => (link.send(query({ muid, ttl: 1, text: muid.toString('hex') })), muid));
const keyOf = (number) => `${number}`.padEnd(16);
const known = (rig, muids) => muids.filter((muid) => rig.core.routes.get(muid.toString('latin1'))).length;

describe('routes', () => {
  it('last ten minutes', () => {
    const rig = new Rig();
    const [asker, responder] = [rig.ultrapeer(), rig.ultrapeer()];
    const [muid] = ask(asker, 1);
    rig.advance(599_999);
    responder.send(hit(muid));
    rig.advance(1);
    responder.send(hit(muid));
    expect(rig.outcomes).toEqual({ relayedByTcp: 1, noRoute: 1 });
  });

  it('fill --max-routes, and then the oldest goes', () => {
    const rig = new Rig({ maxRoutes: 100 });
    const link = rig.ultrapeer();
    const muids = ask(link, 100);
    expect(known(rig, muids)).toBe(100);
    ask(link, 1);
    expect([known(rig, muids.slice(0, 1)), rig.core.routes.size]).toEqual([0, 100]);
    expect(rig.core.stats.events.routesEvicted).toBe(1);
  });

  it("of other links survive one link's flood, whether they came before it or during it", () => {
    const rig = new Rig({ maxRoutes: 200 });
    const [quiet, flooder] = [rig.ultrapeer(), rig.ultrapeer()];
    const muids = ask(quiet, 40);
    for (let round = 0; round < 40; round++) {
      ask(flooder, 50);
      muids.push(...ask(quiet, 1));
    }
    expect([known(rig, muids), rig.core.routes.size]).toEqual([80, 200]);
  });

  it('survive a flooder that reconnects', () => {
    const rig = new Rig({ maxRoutes: 200 });
    const muids = ask(rig.ultrapeer(), 80);
    for (let round = 0; round < 100; round++) {
      const flooder = rig.ultrapeer();
      ask(flooder, 10);
      flooder.close();
    }
    expect(known(rig, muids)).toBe(80);
  });

  it('keep at most 4,096 closed links in memory', () => {
    const table = new RouteTable(100_000, 1000, PLAIN_ROUTES, () => undefined);
    for (let index = 0; index <= 4096; index++) {
      const peer = {};
      table.add(new Route(keyOf(index), peer, 0));
      table.onClosed(peer);
    }
    expect([table.size, table.get(keyOf(0)), table.get(keyOf(1)).key]).toEqual([4096, undefined, keyOf(1)]);
  });

  it('stay within the capacity and all expire, in any order of adding, renewing and closing', () => {
    const step = fc.tuple(fc.constantFrom('add', 'add', 'add', 'renew', 'close', 'tick'), fc.nat(3), fc.nat(50));
    const property = fc.property(fc.array(step, { maxLength: 200, size: 'max' }), (steps) => {
      let [evicted, added, expired] = [0, 0, 0];
      const table = new RouteTable(8, 40, PLAIN_ROUTES, () => evicted++);
      const peers = times(4, () => ({}));
      const expire = (now) => ((expired += table.size), table.tick(now), (expired -= table.size));
      steps.forEach(([action, index, key], now) => {
        const route = table.get(keyOf(key));
        if (action === 'add' && !route) {
          table.add(new Route(keyOf(key), peers[index], now));
          added++;
        }
        if (action === 'renew' && route) table.renew(route, peers[index], now);
        if (action === 'close') table.onClosed(peers.splice(index, 1, {})[0]);
        if (action === 'tick') expire(now);
        if (table.size > 8) throw new Error('over capacity');
      });
      expire(steps.length + 40);
      expect([table.size, evicted + expired]).toEqual([0, added]);
    });
    fc.assert(property, { seed: 8 });
  });

  it('for pushes survive a flood of hits from another link', () => {
    const rig = new Rig({ maxRoutes: 100 });
    const [asker, responder, flooder] = times(3, () => rig.ultrapeer());
    const [[muid], guid] = [ask(asker, 1), newGuid()];
    responder.send(hit(muid, { guid }));
    flooder.send(...times(200, () => hit(muid)));
    asker.send(push(guid, QUERIER, { ttl: 4 }));
    expect([responder.take('push').length, rig.core.pushes.routes.size]).toEqual([1, 25]);
  });
});

describe('messages a second', () => {
  const unknown = message(0xcd, {});
  const repeat = (link, count) => times(count, () => link.core.receive(link.peer, unknown));

  it('are 20,000 at once and then 10,000 for each link, and a refused hit is counted as one', () => {
    const rig = new Rig();
    const [flooder, other] = [rig.ultrapeer(), rig.ultrapeer()];
    repeat(flooder, 20_001);
    flooder.send(hit(newGuid()));
    repeat(other, 1);
    expect([rig.drops, rig.outcomes]).toEqual([{ unknownType: 20_001, rateLimit: 1 }, { rateLimit: 1 }]);
    rig.advance(1000);
    repeat(flooder, 10_001);
    expect(rig.drops).toEqual({ unknownType: 30_001, rateLimit: 2 });
  });

  it('end the link with Bye 410 after 50,000 refusals', () => {
    const flooder = new Rig().ultrapeer();
    repeat(flooder, 70_000);
    expect(flooder.closed).toBe(false);
    repeat(flooder, 1);
    expect(flooder.take('bye')[0].readUInt16LE(23)).toBe(410);
  });

  it.each([
    ['ultrapeer', 5000, 2000],
    ['leaf', 200, 50],
  ])('allow one %s %i queries at once and then %i', (role, burst, rate) => {
    const rig = new Rig();
    const link = rig.link(role);
    expect(known(rig, ask(link, burst + 1))).toBe(burst);
    rig.advance(1000);
    expect(known(rig, ask(link, rate + 1))).toBe(rate);
    expect(rig.drops).toEqual({ rateLimit: 2 });
  });

  it('allow 20 pings at once and then 2', () => {
    const rig = new Rig();
    const link = rig.leaf().send(...times(21, () => ping()));
    rig.advance(1000);
    expect(link.send(ping(), ping(), ping()).take('pong')).toHaveLength(22);
  });

  it('allow one address 10,000 datagrams at once', () => {
    const rig = new Rig();
    times(10_001, (port) => rig.core.receiveDatagram(unknown, { ip: QUERIER.ip, port: port + 1 }));
    rig.datagram(unknown, { ip: '203.0.113.78', port: 1 });
    expect(rig.drops).toEqual({ unknownType: 10_001, rateLimit: 1 });
  });

  it('charge a datagram for what it inflates to, which is at most 64 KiB', () => {
    const rig = new Rig();
    const inflatingTo = (length) => message(0xcd, { ttl: 0x81 }, deflateSync(Buffer.alloc(length)));
    rig.datagram(inflatingTo(65_536), QUERIER);
    const bomb = inflatingTo(65_537);
    times(199, () => rig.datagram(bomb, QUERIER));
    expect(rig.drops).toEqual({ unknownType: 1, tooLarge: 153, rateLimit: 46 });
  });
});

describe('bad input costs only that message, and is counted', () => {
  it.each([
    ['HSEP', 'unknownType', message(0xcd, {}, Buffer.alloc(24))],
    ['a query whose text has no end', 'malformed', message(0x80, {}, [0x80, 0], 'lunar')],
    ['an empty query', 'malformed', message(0x80, {})],
    ['a short pong', 'malformed', message(0x01, {}, Buffer.alloc(13))],
    ['a short push', 'malformed', message(0x40, {}, Buffer.alloc(25))],
    ['a short vendor message', 'malformed', message(0x31, {}, 'LIME')],
    ['a list shorter than its count', 'malformed', vendor('\0\0\0\0/0v0', {}, [9, 0])],
    ['an unknown vendor message', 'unknownVendorMessage', vendor('GTKG/9v1', {}, [0])],
    ['an indication', 'unexpected', vendor('LIME/12v2', {}, [1, 1])],
  ])('on a link: %s', (_, reason, bad) => {
    const rig = new Rig();
    const link = rig.ultrapeer().send(bad, ping());
    expect([rig.drops, link.take('pong').length]).toEqual([{ [reason]: 1 }, 1]);
  });

  it.each([
    ['no bytes', 'malformed', Buffer.alloc(0)],
    ['bytes beyond the message', 'malformed', Buffer.concat([ping(), Buffer.of(0)])],
    ['broken zlib', 'malformed', message(0x00, { ttl: 0x81 }, [1, 2, 3])],
    ['a claim with no count', 'malformed', vendor('LIME/11v2', {})],
    ['a token of 17 bytes', 'malformed', claim(newGuid(), 1, { token: Buffer.alloc(17) })],
    ['a QRP message', 'unexpected', message(0x30, {}, [0])],
    ['Hops Flow', 'unexpected', vendor('BEAR/4v1', {}, [0])],
    ['source port 0', 'badAddress', ping(), { ...QUERIER, port: 0 }],
    ['a multicast source', 'badAddress', ping(), { ip: '224.0.0.1', port: 1 }],
    ['a blocked source', 'blocked', ping(), { ip: '198.51.100.7', port: 1 }],
  ])('in a datagram: %s', (_, reason, bad, from = QUERIER) => {
    const rig = new Rig();
    rig.core.policy.ban('lab', prefixRange('198.51.100.0', 24));
    rig.datagram(bad, from);
    expect([rig.drops, rig.datagrams]).toEqual([{ [reason]: 1 }, []]);
  });

  it('and so does a bug of ours', () => {
    const errors = [];
    const rig = new Rig({ onInternalError: (error) => errors.push(error) });
    rig.core.content = { search: () => null.files };
    rig.ultrapeer().send(query());
    expect([errors.length, rig.drops, nonZero(rig.core.stats.closes)]).toEqual([1, { internalError: 1 }, {}]);
  });
});
