import { describe, expect, it } from 'vitest';
import {
  ACKNOWLEDGED_OOB,
  claim,
  EMPTY,
  hex,
  hit,
  ipBytes,
  le16,
  message,
  muidOf,
  newGuid,
  OOB,
} from '../../support/core-messages.js';
import {
  messagesSupported,
  oobMuid,
  payloadOf,
  ping,
  push,
  query,
  serialOf,
  vendor,
} from '../../support/core-messages.js';
import { NODE, Rig, times } from '../../support/core-rig.js';
import { QUERIER, QUERIER6, Search } from '../../support/core-search.js';
import { gta } from '../../support/gta.js';

const RELAY = { ip: '203.0.113.50', port: 6346 };

function proxying({ prepare = () => undefined, options = {}, via = {}, ...settings } = {}) {
  const rig = new Rig(settings);
  const [ultrapeer, leaf] = [rig.ultrapeer(via), rig.leaf({ ip: QUERIER.ip })];
  rig.core.reachability.udp = 'open';
  prepare({ rig, leaf });
  const original = query(options);
  leaf.send(original);
  const [sent] = ultrapeer.take('query');
  const muid = muidOf(sent);
  const indicate = (count, flags, name = 'LIME/12v3') => rig.datagram(vendor(name, { muid }, [count, flags]), RELAY);
  /** Returns the token of the claim. */
  const offer = (count, flags = 1) => (indicate(count, flags), rig.takeUdp()[0].subarray(-8));
  return { rig, ultrapeer, leaf, original, sent, muid, indicate, offer };
}

describe("a leaf's query that does not ask for OOB", () => {
  it("goes out as a secure OOB query with the node's address in its MUID", () => {
    const { original, sent } = proxying({ options: { flags: 0x8000 } });
    const muid = Buffer.concat([
      ipBytes(NODE.ip),
      original.subarray(4, 13),
      le16(NODE.port),
      original.subarray(15, 16),
    ]);
    expect(sent).toEqual(query({ muid, ttl: 2, hops: 1, flags: ACKNOWLEDGED_OOB, fields: { SO: EMPTY } }));
  });

  it('has 127.0.0.0 in the MUID and GGEP 6 on an IPv6 node', () => {
    const address = { ip: '2001:db8:1111:2222:3333:4444:5555:7777', port: 6346 };
    const { sent } = proxying({ address, families: [6], via: { ip: '2001:db8::2' } });
    expect(sent.subarray(0, 4)).toEqual(hex('7f000000'));
    expect(payloadOf(sent)).toEqual(
      payloadOf(query({ flags: ACKNOWLEDGED_OOB, fields: { 6: ipBytes(address.ip), SO: EMPTY } })),
    );
  });

  const veto = (...body) => ({ prepare: ({ leaf }) => leaf.send(vendor('LIME/13v1', {}, body)) });

  it.each([
    ['it has GGEP NP', { options: { fields: { NP: EMPTY } } }],
    ['the leaf sent LIME/13', veto()],
    ['the leaf sent LIME/13 for versions up to 3', veto(3)],
    ['the leaf asks for OOB itself', { options: { muid: oobMuid(QUERIER), flags: OOB } }],
    ['the node takes no unsolicited UDP', { prepare: ({ rig }) => (rig.core.reachability.udp = 'solicitedOnly') }],
    ['--no-oob-proxy is given', { oobProxy: false }],
    ['the node knows only a private address', { address: { ip: '192.168.0.2', port: 6346 } }],
  ])('is left alone if %s', (_, options) => {
    const { original, sent } = proxying(options);
    expect([muidOf(sent), payloadOf(sent)]).toEqual([muidOf(original), payloadOf(original)]);
  });

  it('is proxied despite a veto of the versions before 3', () => {
    expect(proxying(veto(2)).sent.readUInt16BE(23)).toBe(ACKNOWLEDGED_OOB);
  });

  it('is not forwarded again when it loops back', () => {
    const { rig, ultrapeer, muid } = proxying();
    rig.ultrapeer().send(query({ muid, ttl: 6 }));
    expect([ultrapeer.take('query'), rig.drops]).toEqual([[], { duplicate: 1 }]);
  });
});

let searches = 0;

function isProxied({ leaf, ultrapeer }) {
  leaf.send(query({ text: `lunar ${++searches}0` }));
  return (ultrapeer.take('query').at(-1).readUInt16BE(23) & 0x0400) !== 0;
}

describe('until UDP is proven open', () => {
  const unproven = (options) => proxying({ prepare: ({ rig }) => (rig.core.reachability.udp = 'assumed'), ...options });

  it('a search is proxied on private links only', () => {
    const lan = { address: { ip: '192.168.0.2', port: 6346 }, via: { ip: '192.168.0.3' } };
    expect([isProxied(unproven()), isProxied(unproven(lan))]).toEqual([false, true]);
  });

  it.each([
    ['a ping', ping()],
    ['a fragment, which the node acknowledges at once', gta(2, 1, 1, 1, ping())],
    ['noise', hex('00')],
  ])('a stranger proves it with %s', (_, datagram) => {
    const parts = unproven();
    parts.rig.datagram(datagram, RELAY);
    expect(isProxied(parts)).toBe(true);
  });

  it.each([
    ['an address that the node has sent to, however long ago', RELAY],
    ['another port of that address', { ...RELAY, port: 1 }],
    ['the LAN', { ip: '192.168.0.9', port: 1 }],
    ["the node's own address", { ...NODE, port: 1 }],
    ['IPv6, when the hits would come by IPv4', QUERIER6],
  ])('a datagram proves nothing if it is from %s', (_, from) => {
    const parts = unproven();
    parts.rig.core.udp.sendNow(ping(), RELAY);
    parts.rig.advance(3_600_000);
    parts.rig.datagram(ping(), from);
    expect(isProxied(parts)).toBe(false);
  });

  it('a connect-back proves it, until a later one fails', () => {
    const parts = unproven();
    const { rig } = parts;
    const witnesses = times(2, () => rig.ultrapeer().send(messagesSupported('GTKG/7v1')));
    rig.core.udp.sendNow(ping(), witnesses[0].address);
    rig.advance(70_000);
    rig.datagram(ping({ muid: witnesses[0].take('GTKG/7v1')[0].subarray(33) }), witnesses[0].address);
    expect(isProxied(parts)).toBe(true);
    rig.advance(921_000);
    expect(isProxied(parts)).toBe(false);
  });
});

describe('under --bandwidth', () => {
  it.each([4, 16, 48, 256])('of %i KiB, a search is proxied only if a hundred offers at once can be claimed', (kib) => {
    const { rig, muid, original } = proxying({ bandwidth: kib * 1024 });
    const isLeftAlone = muid.equals(muidOf(original));
    const offer = gta(2, 1, 1, 1, vendor('LIME/12v3', { muid }, [1, 1]));
    if (!isLeftAlone) times(100, (index) => rig.datagram(offer, { ip: `192.0.2.${index + 1}`, port: 6346 }));
    expect([rig.drops, isLeftAlone]).toEqual([{}, kib < 48]);
  });

  it('a search is not proxied while the links fill the cap', () => {
    const parts = proxying({ bandwidth: 262_144 });
    parts.rig.core.bandwidth.charge(131_072);
    expect([0, 500].map((ms) => (parts.rig.advance(ms), isProxied(parts)))).toEqual([false, true]);
  });
});

describe('a search that starts while claimed hits are overdue', () => {
  it('is not proxied, from 1 s after the claim until the last has come', () => {
    const parts = proxying();
    const { rig, muid, offer } = parts;
    const fields = { SO: offer(100) };
    offer(100);
    expect([999, 1].map((ms) => (rig.advance(ms), isProxied(parts)))).toEqual([true, false]);
    const afterEachHit = times(10, () => {
      rig.advance(7500);
      rig.datagram(hit(muid, { entries: 10, fields }), RELAY);
      return isProxied(parts);
    });
    expect(afterEachHit).toEqual([...times(9, () => false), true]);
  });

  it('is not proxied as soon as a responder has sent a hit and held back others', () => {
    const parts = proxying();
    parts.rig.datagram(vendor('LIME/12v3', { muid: parts.muid }, [1, 1]), { ...RELAY, port: 1 });
    parts.rig.takeUdp();
    const fields = { SO: parts.offer(20) };
    const afterHit = () => (parts.rig.datagram(hit(parts.muid, { entries: 10, fields }), RELAY), isProxied(parts));
    expect(times(2, afterHit)).toEqual([false, true]);
  });

  it('is proxied again once their responder has been silent for 30 s', () => {
    const parts = proxying();
    parts.offer(5);
    expect([29_999, 1].map((ms) => (parts.rig.advance(ms), isProxied(parts)))).toEqual([false, true]);
  });

  it("is proxied if they are a relay's, which come by TCP instead", () => {
    const parts = proxying();
    parts.offer(5, 3);
    parts.rig.advance(2000);
    expect(isProxied(parts)).toBe(true);
  });
});

describe('the claim', () => {
  it('is for the announced count, or 255 when the relay bit is set, and allows compression', () => {
    const { rig, muid, indicate } = proxying();
    indicate(7, 0x01);
    indicate(7, 0x03);
    const token = rig.datagrams[0].bytes.subarray(-8);
    const claims = [7, 255].map((count) => ({ bytes: claim(muid, count, { token, ttl: 9 }), to: RELAY, at: 0 }));
    expect(rig.datagrams).toEqual(claims);
  });

  it('is version 2 for a version 2 indication, whose hits need no token', () => {
    const { rig, leaf, muid, indicate } = proxying();
    indicate(1, 1, 'LIME/12v2');
    rig.datagram(hit(muid), RELAY);
    expect([rig.takeUdp(), leaf.take('hit').length]).toEqual([[claim(muid, 1, { ttl: 9 })], 1]);
  });

  it('is repeated twice when nothing comes', () => {
    const { rig, indicate } = proxying();
    indicate(1, 3);
    rig.advance(30_000);
    expect(rig.datagrams.map(({ at }) => at)).toEqual([0, 1000, 3000]);
  });

  it.each([
    ['GTKG/11v1', (muid) => vendor('GTKG/11v1', { muid })],
    ['a hit', (muid, SO) => hit(muid, { fields: { SO } })],
  ])('is not repeated after %s', (_, reply) => {
    const { rig, muid, offer } = proxying();
    rig.datagram(reply(muid, offer(1, 3)), RELAY);
    rig.advance(30_000);
    expect(rig.datagrams).toEqual([]);
  });

  it.each([
    ['the leaf has gone', ({ leaf }) => leaf.close()],
    [
      'the leaf said stop',
      ({ leaf, original }) => leaf.send(vendor('BEAR/12v1', { muid: muidOf(original) }, [255, 255])),
    ],
  ])('is for nothing when %s, since gtk-gnutella bans a host that leaves offers unanswered', (_, act) => {
    const parts = proxying();
    act(parts);
    parts.indicate(1, 1);
    parts.rig.datagram(hit(parts.muid), RELAY);
    parts.rig.advance(30_000);
    expect([parts.rig.takeSummaries(), parts.rig.outcomes]).toEqual([['LIME/11v2 0'], { unrequested: 1 }]);
  });

  it("is still for all of a relay's hits after the leaf's stop, which LimeWire sends once it has enough to show", () => {
    const { rig, leaf, original, muid, offer } = proxying();
    leaf.send(vendor('BEAR/12v1', { muid: muidOf(original) }, [255, 255]));
    rig.datagram(hit(muid, { fields: { SO: offer(1, 3) } }), RELAY);
    expect(leaf.take('hit')).toHaveLength(1);
  });

  it('is not sent for a query that the node only relayed', () => {
    const search = new Search();
    search.datagram(vendor('LIME/12v2', { muid: search.muid }, [1, 1]), RELAY);
    expect(search.datagrams).toEqual([]);
  });
});

describe('the hits', () => {
  it("reach the leaf under the leaf's MUID, by UDP and by TCP, even after GTKG/11v1", () => {
    const { rig, ultrapeer, leaf, original, muid, offer } = proxying();
    const hits = [hit(muid, { fields: { SO: offer(1, 3) }, ttl: 1, hops: 2 }), hit(muid, { ttl: 2, hops: 2 })];
    rig.datagram(vendor('GTKG/11v1', { muid }), RELAY);
    rig.datagram(hits[0], RELAY);
    ultrapeer.send(hits[1]);
    const expected = hits.map((sent) => message(0x81, { muid: muidOf(original), ttl: 1, hops: 3 }, payloadOf(sent)));
    expect(leaf.take('hit')).toEqual(expected);
  });

  it("are still taken at the end of gtk-gnutella's queue, 50 messages with up to 7.5 s for each", () => {
    const { rig, leaf, muid, offer } = proxying();
    const fields = { SO: offer(1) };
    rig.advance(50 * 7500);
    rig.datagram(hit(muid, { fields }), RELAY);
    expect(leaf.take('hit')).toHaveLength(1);
  });

  it('need the token, even after a version 2 indication from the same address', () => {
    const { rig, leaf, muid, offer, indicate } = proxying();
    offer(5);
    indicate(5, 1, 'LIME/12v2');
    for (const fields of [{}, { SO: Buffer.alloc(8) }]) rig.datagram(hit(muid, { fields }), RELAY);
    expect([leaf.take('hit'), rig.outcomes]).toEqual([[], { badToken: 2 }]);
  });

  it('must come from the claimed host, and stop at the claimed count', () => {
    const { rig, muid, offer } = proxying();
    const fields = { SO: offer(2) };
    rig.datagram(hit(muid, { fields }), { ...RELAY, ip: '203.0.113.51' });
    times(3, () => rig.datagram(hit(muid, { fields }), RELAY));
    expect(rig.outcomes).toEqual({ relayedByTcp: 2, unrequested: 2 });
  });

  it('are passed on once, though repeated by UDP and, without the token, by TCP', () => {
    const { rig, ultrapeer, leaf, muid, offer } = proxying();
    const fields = { SO: offer(2) };
    const [first, second] = times(2, () => hit(muid, { fields }));
    for (const sent of [first, first, second]) rig.datagram(sent, RELAY);
    ultrapeer.send(message(0x81, { muid }, first.subarray(23, 45), first.subarray(-16)));
    expect(leaf.take('hit').map(serialOf)).toEqual([first, second].map(serialOf));
    expect(rig.outcomes).toEqual({ relayedByTcp: 2, duplicate: 2 });
  });

  it('are passed on once when another leaf answers both directly and through its other ultrapeer', () => {
    let sharer;
    const { rig, ultrapeer, leaf, original, muid } = proxying({
      prepare: ({ rig }) => (sharer = rig.leaf({ words: ['lunar'] })),
      options: { text: 'lunar' },
    });
    const direct = hit(muidOf(sharer.take('query')[0]));
    sharer.send(direct);
    ultrapeer.send(message(0x81, { muid, hops: 1 }, payloadOf(direct)));
    expect(leaf.take('hit').map(muidOf)).toEqual([muidOf(original)]);
    expect(rig.outcomes).toEqual({ relayedByTcp: 1, duplicate: 1 });
  });

  it('are passed on again for a new search that finds the same file', () => {
    const { ultrapeer, leaf, muid } = proxying();
    leaf.send(query({ text: 'lunar atlas' }));
    const first = hit(muid);
    ultrapeer.send(first, message(0x81, { muid: muidOf(ultrapeer.take('query')[0]) }, payloadOf(first)));
    expect(leaf.take('hit')).toHaveLength(2);
  });

  it('are recorded alike under both MUIDs, as the console shows them', () => {
    const { rig, ultrapeer, leaf, original, muid } = proxying({ options: { ttl: 4 } });
    ultrapeer.send(hit(muid));
    rig.leaf().send(hit(muidOf(original)));
    const routes = [muidOf(original), muid].map((key) => rig.core.hits.routeOf(key.toString('latin1')));
    expect(leaf.take('hit')).toHaveLength(2);
    expect(routes.map(({ ttl, outcomes }) => [ttl, outcomes])).toEqual(times(2, () => [4, { relayedByTcp: 2 }]));
  });

  it("leave a way for the leaf's Push, by UDP to their sender", () => {
    const { rig, ultrapeer, leaf, muid, offer } = proxying();
    const guid = newGuid();
    rig.datagram(hit(muid, { guid, fields: { SO: offer(1, 3) } }), RELAY);
    for (const link of [leaf, ultrapeer]) link.send(push(guid, QUERIER, { ttl: 4 }));
    expect(rig.datagrams.map(({ bytes, to }) => [payloadOf(bytes), to])).toEqual([
      [payloadOf(push(guid, QUERIER)), RELAY],
    ]);
  });

  it('all arrive from a strict osqh relay, over several rounds, when the first claim is lost', () => {
    const { rig, leaf, sent, muid } = proxying();
    const relay = new Rig({ address: RELAY, osqhStrict: true });
    let lost = 1;
    rig.transmit = (bytes, _to, done) => (lost-- > 0 || relay.datagram(bytes, NODE), done(true));
    relay.transmit = (bytes, _to, done) => (rig.datagram(bytes, RELAY), done(true));
    relay.ultrapeer().send(sent);
    const hits = times(30, () => hit(muid, { entries: 20 }));
    relay.ultrapeer().send(...hits);
    times(50, () => (relay.advance(50), rig.advance(50)));
    expect(leaf.take('hit').map(serialOf)).toEqual(hits.map(serialOf));
    expect(relay.core.hits.shortcut.stats).toMatchObject({ indications: 3, retransmissions: 0, exhaustions: 1 });
  });
});
