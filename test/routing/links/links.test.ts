import { describe, expect, it } from 'vitest';
import { hex, hostOfPong, le16, message, muidOf, nameOf, newGuid, packed, ping } from '../../support/core-messages.js';
import { pong, query, ttlAndHops } from '../../support/core-messages.js';
import { NODE, nonZero, Rig, times } from '../../support/core-rig.js';
import { QUERIER, QUERIER6 } from '../../support/core-search.js';

const hosts = (count, first = 100) => times(count, (index) => ({ ip: `203.0.113.${first + index}`, port: 6346 }));
const cached = (rig) => [...rig.core.discovery.hosts].map(({ ip }) => ip);

describe('keep-alive', () => {
  it('pings a silent leaf every 30 s, and says Bye 405 after 120 s', () => {
    const rig = new Rig();
    const leaf = Object.assign(rig.leaf(), { silent: true });
    rig.advance(119_000);
    expect([leaf.take('ping').map(ttlAndHops), leaf.closed]).toEqual([times(3, () => [1, 0]), false]);
    rig.advance(1000);
    expect([leaf.take('bye')[0].readUInt16LE(23), leaf.closed]).toEqual([405, true]);
  });

  it('takes any message for a sign of life, and asks only ultrapeers for fresh pongs, each minute', () => {
    const rig = new Rig();
    const links = [rig.leaf(), rig.ultrapeer()].map((link) => Object.assign(link, { silent: true }));
    times(15, () => (rig.advance(20_000), links.forEach((link) => link.send(message(0xcd, {})))));
    expect(links.map((link) => link.take('ping').length)).toEqual([0, 5]);
    expect(rig.core.peers).toHaveLength(2);
  });
});

describe('Bye', () => {
  it.each([
    ['shutdown', 200],
    ['operator', 201],
    ['messageTooLarge', 400],
    ['blocked', 412],
    ['internalError', 500],
    ['badCompression', 501],
    ['stalled', 502],
  ])('for %s has the registered code %i, TTL 1 and a NUL after its text, and is said once', (reason, code) => {
    const rig = new Rig();
    const link = rig.ultrapeer();
    times(2, () => rig.core.removePeer(link.peer, reason));
    expect(link.received.map((bye) => [nameOf(bye), ...ttlAndHops(bye), bye.readUInt16LE(23), bye.at(-1)])).toEqual([
      ['bye', 1, 0, code, 0],
    ]);
    expect(nonZero(rig.core.stats.closes)).toEqual({ [reason]: 1 });
  });

  it('from the neighbour ends the link with no reply, and what follows is ignored', () => {
    const rig = new Rig();
    const link = rig.ultrapeer().send(message(0x02, {}, le16(200), 'Gone\0'), query());
    expect([link.closed, link.received, rig.core.routes.size, rig.core.stats.closes.bye]).toEqual([true, [], 0, 1]);
  });
});

describe('a ping on a link', () => {
  it("with TTL 1 gets the node's own pong, with the free slots, and goes no further", () => {
    const rig = new Rig();
    const [other, muid] = [rig.ultrapeer().send(pong(hosts(1)[0])), newGuid()];
    const pongs = rig.leaf().send(ping({ muid })).received;
    expect(pongs.map((sent) => [muidOf(sent), hostOfPong(sent)])).toEqual([[muid, '203.0.113.1:6346']]);
    expect(pongs[0].includes(hex('5550 43 02 ff 31'))).toBe(true);
    expect(other.received).toEqual([]);
  });

  it("gets up to nine cached pongs, one hop older, none of the asker's own, for three minutes", () => {
    const rig = new Rig();
    const source = rig.ultrapeer().send(...hosts(20).map((host) => pong(host, { hops: 1 })));
    const [asker, muid] = [rig.leaf(), newGuid()];
    const [, ...pongs] = asker.send(ping({ muid, ttl: 4 })).take('pong');
    expect(pongs.map((sent) => [muidOf(sent), sent[18]])).toEqual(times(9, () => [muid, 2]));
    expect(new Set(pongs.map(hostOfPong)).size).toBe(9);
    expect(source.send(ping({ ttl: 4 })).take('pong')).toHaveLength(1);
    rig.advance(181_000);
    expect(asker.send(ping({ ttl: 4 })).take('pong')).toHaveLength(1);
  });

  it('from a crawler, with TTL 2, gets the neighbours that it can reach', () => {
    const rig = new Rig();
    for (const ip of ['203.0.113.5', '192.168.0.5', QUERIER6.ip]) rig.ultrapeer({ ip, listenPort: 1 });
    rig.leaf({ ip: '203.0.113.6', listenPort: 2 });
    rig.leaf();
    const pongs = rig.ultrapeer({ listenPort: 3 }).send(ping({ ttl: 2 })).received;
    expect(pongs.map(hostOfPong)).toEqual(['203.0.113.1:6346', '203.0.113.5:1', '203.0.113.6:2']);
  });
});

describe('the host cache', () => {
  it("takes only ultrapeers' pongs, from ultrapeers, for addresses that can be dialled", () => {
    const rig = new Rig();
    const [good, notUltrapeer, fromLeaf] = hosts(3);
    rig.ultrapeer().send(pong(good), pong(notUltrapeer, { fields: {} }), pong({ ip: '10.0.0.1', port: 1 }), pong(NODE));
    rig.leaf().send(pong(fromLeaf));
    expect([cached(rig), rig.drops]).toEqual([[good.ip], { badAddress: 2 }]);
  });

  it('takes 50 pongs at once from one link', () => {
    const rig = new Rig();
    rig.ultrapeer().send(...hosts(51).map((host) => pong(host)));
    expect([cached(rig).length, rig.drops]).toEqual([50, { rateLimit: 1 }]);
  });

  it('holds 2,000 hosts from hearsay, which cannot push out one that the node has met', () => {
    const rig = new Rig();
    rig.ultrapeer({ ip: '203.0.113.5', listenPort: 1 });
    times(2100, (port) => rig.core.discovery.hear([{ ip: '203.0.113.9', port: port + 1 }], false));
    expect([cached(rig).length, cached(rig)[0]]).toEqual([2001, '203.0.113.5']);
  });
});

describe('a ping by UDP', () => {
  function replyTo(fields) {
    const rig = new Rig();
    rig.core.discovery.hear([hosts(1)[0], QUERIER6, { ip: '10.0.0.1', port: 1 }], true);
    rig.datagram(ping({}, fields), QUERIER);
    return rig.takeUdp()[0];
  }
  const field = (id, host) => Buffer.concat([Buffer.from(id), Buffer.of(0x40 | packed(host).length), packed(host)]);

  it('gets public hosts in IPP only with SCP, and IPP6 only if it asks for IPv6', () => {
    const lists = (reply) => [field('IPP', hosts(1)[0]), field('IPP6', QUERIER6)].map((bytes) => reply.includes(bytes));
    expect(lists(replyTo({}))).toEqual([false, false]);
    expect(lists(replyTo({ SCP: hex('01') }))).toEqual([true, false]);
    expect(lists(replyTo({ SCP: hex('05') }))).toEqual([true, true]);
    expect(lists(replyTo({ SCP: hex('0d') }))).toEqual([false, true]);
  });

  it('is told its own address when it has GGEP IP', () => {
    expect(replyTo({ IP: hex('') }).includes(field('IP', QUERIER))).toBe(true);
  });

  it('of ours has SCP, and only its own answer is believed', () => {
    const rig = new Rig();
    const [cache, listed, forged] = hosts(3);
    rig.core.discovery.askForHosts(cache);
    const [sent] = rig.takeUdp();
    expect(sent.subarray(23)).toEqual(hex('c3 83 534350 41 01'));
    const answer = (muid, host) => pong(cache, { muid, fields: { UDPHC: hex(''), IPP: packed(host) } });
    rig.datagram(answer(newGuid(), forged), cache);
    rig.datagram(answer(muidOf(sent), forged), QUERIER);
    rig.datagram(answer(muidOf(sent), listed), cache);
    expect([cached(rig), rig.drops]).toEqual([[listed.ip], { unexpected: 2 }]);
  });
});
