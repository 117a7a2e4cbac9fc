// What a diverted hit looks like when it arrives.
import { inflateSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { seededRandom } from '../../src/base/random.js';
import { ggep, hex, hit, hitOfLength, newGuid, packed, payloadOf, push } from '../support/core-messages.js';
import { RESPONDER, ttlAndHops } from '../support/core-messages.js';
import { NODE } from '../support/core-rig.js';
import { QUERIER, QUERIER6, Search } from '../support/core-search.js';

const token = hex('f2 88 ff 62');

/** From the vendor code to the servent GUID, for a hit of one entry. */
const trailerOf = (sent) => payloadOf(sent).subarray(22, -16);
const trailer = (flags, ...rest) => Buffer.concat([Buffer.from('RAZA'), hex(`04 ${flags}`), ...rest]);

describe('the indication', () => {
  it('is LIME/12v3 when the query had GGEP SO, and v2 otherwise', () => {
    expect(new Search({ secure: true }).offer(1)).toEqual(['LIME/12v3 1']);
    expect(new Search().offer(1)).toEqual(['LIME/12v2 1']);
  });

  it.each([
    ['assumed', 0x03],
    ['open', 0x03],
    ['solicitedOnly', 0x02],
  ])('sets flag 0x1 only if the node takes unsolicited UDP (%s)', (udp, flags) => {
    const search = new Search();
    search.core.reachability.udp = udp;
    search.answer(1);
    search.advance(500);
    expect(search.takeUdp()[0][32]).toBe(flags);
  });
});

describe.each([0, 1, 6])('a hit that came with %i hops', (hops) => {
  it('leaves with TTL 1 and 2 hops for a claim that allows compression, as those of gtk-gnutella do', () => {
    const search = new Search();
    expect(ttlAndHops(search.deliver(hit(search.muid, { hops }), { ttl: 9 }))).toEqual([1, 2]);
  });

  it('leaves with TTL 2 and 1 hop for any other, since a LimeWire ultrapeer passes that on', () => {
    const search = new Search();
    expect(ttlAndHops(search.deliver(hit(search.muid, { hops })))).toEqual([2, 1]);
  });
});

describe('the token comes in the claim, and a hit must echo it', () => {
  it('adds a GGEP block and sets 0x20 in both flag bytes, leaving every other byte alone', () => {
    const search = new Search({ secure: true });
    const sent = hit(search.muid, { padding: hex('01') });
    const arrived = search.deliver(sent, { token });
    expect(trailerOf(arrived)).toEqual(trailer('20 21 0000 01 c3 82 534f 44 f288ff62'));
    expect(arrived.subarray(23, 45)).toEqual(sent.subarray(23, 45));
    expect(arrived.subarray(-16)).toEqual(sent.subarray(-16));
    expect(arrived.readUInt32LE(19)).toBe(arrived.length - 23);
  });

  it('replaces an old SO, and keeps the other fields', () => {
    const search = new Search({ secure: true });
    const arrived = search.deliver(hit(search.muid, { fields: { SO: hex('0102'), BH: hex('') } }), { token });
    expect(trailerOf(arrived)).toEqual(trailer('20 21 0000', ggep({ BH: hex(''), SO: token })));
  });

  it('puts the block before the XML, and takes no magic byte in the XML for a block', () => {
    const search = new Search({ secure: true });
    const xml = Buffer.concat([Buffer.from('{deflate}'), ggep({ SO: hex('99') }), hex('00')]);
    const arrived = search.deliver(hit(search.muid, { xml }), { token });
    expect(trailerOf(arrived)).toEqual(trailer('20 21 1000', ggep({ SO: token }), xml));
  });

  it('stamps a hit that sets the GGEP flag and has no block', () => {
    const search = new Search({ secure: true });
    const arrived = search.deliver(hit(search.muid, { ggepFlag: true }), { token });
    expect(trailerOf(arrived)).toEqual(trailer('20 21 0000', ggep({ SO: token })));
  });

  it("uses the query's non-empty SO only when the claim has none", () => {
    const search = new Search({ fields: { SO: hex('0a0b0c') } });
    expect(trailerOf(search.deliver(hit(search.muid))).subarray(9)).toEqual(ggep({ SO: hex('0a0b0c') }));
    expect(trailerOf(search.deliver(hit(search.muid), { token })).subarray(9)).toEqual(ggep({ SO: token }));
  });

  it('stamps the hits that wait for the pacing too', () => {
    const search = new Search({ secure: true });
    for (let count = 0; count < 10; count++) search.downstream.send(hitOfLength(search.muid, 1500));
    search.advance(500);
    expect(search.claim(10, { token }).filter((sent) => sent.includes(token))).toHaveLength(10);
  });
});

describe('UDP compression', () => {
  it('wraps the payload in zlib and sets TTL bit 0x80 when the claim has TTL bit 0x08', () => {
    const search = new Search();
    const sent = hitOfLength(search.muid, 1000);
    const arrived = search.deliver(sent, { ttl: 0x09 });
    expect(ttlAndHops(arrived)).toEqual([0x81, 2]);
    expect(arrived.readUInt32LE(19)).toBe(arrived.length - 23);
    expect(inflateSync(arrived.subarray(23))).toEqual(sent.subarray(23));
  });

  it('is left out when it would not be shorter', () => {
    const search = new Search();
    const random = seededRandom(1);
    const sent = hit(search.muid, { xml: random.bytes(1000), guid: random.bytes(16) });
    expect(search.deliver(sent, { ttl: 0x09 })[17]).toBe(1);
  });
});

describe('LimeWire reads 2,048 bytes of a datagram', () => {
  it('delivers a hit of exactly that size once stamped', () => {
    const search = new Search({ secure: true });
    expect(search.deliver(hitOfLength(search.muid, 2048 - 9), { token })).toHaveLength(2048);
  });

  it('leaves on TCP, at once, a hit that any token makes too large', () => {
    const search = new Search({ secure: true });
    search.downstream.send(hitOfLength(search.muid, 2048 - 8));
    expect(search.tcpReasons).toEqual({ tooLarge: 1 });
  });

  it('relays by TCP, unstamped, a hit that only the longer token of the claim makes too large', () => {
    const search = new Search({ secure: true });
    const sent = hitOfLength(search.muid, 2048 - 9);
    expect(search.deliver(sent, { token: Buffer.alloc(8, 1), ttl: 9 })).toBeUndefined();
    expect(search.upstream.take('hit').map(payloadOf)).toEqual([payloadOf(sent)]);
  });

  it.each([
    ['that may be LimeWire', 1, { deliveredByUdp: 1, relayedByTcp: 1 }],
    ['that allows compression', 9, { deliveredByUdp: 2 }],
  ])('lets a larger --osqh-max-datagram suit a querier %s', (_, ttl, outcomes) => {
    const search = new Search({ osqhMaxDatagram: 8000 });
    for (const length of [2048, 2049]) search.deliver(hitOfLength(search.muid, length), { ttl });
    expect(search.outcomes).toEqual(outcomes);
  });

  it('follows --osqh-max-datagram', () => {
    const search = new Search({ osqhMaxDatagram: 1400 });
    search.downstream.send(hitOfLength(search.muid, 1400), hitOfLength(search.muid, 1401));
    expect(search.outcomes).toEqual({ buffered: 1, relayedByTcp: 1 });
  });
});

describe('LimeWire asks the sender of a UDP hit for the file', () => {
  it('remembers the responders of a delivered SHA-1, newest first', () => {
    const search = new Search();
    const sha1 = 'PLSTHIPQGSSZTS5FJUPAKUZWUGYQYPFB';
    const other = { ip: '198.51.100.98', port: 1 };
    search.downstream.send(hit(search.muid, { urn: `urn:sha1:${sha1}` }));
    expect(search.core.hits.sources.of(sha1)).toEqual([]);
    search.deliver(hit(search.muid, { urn: `urn:sha1:${sha1}`, responder: other }));
    expect(search.core.hits.sources.of(sha1)).toEqual([other, RESPONDER]);
  });
});

describe('a Push cannot retrace the path of a diverted hit', () => {
  // Without acknowledgements, only this diverts the hit of a firewalled responder.
  const strict = { osqhStrict: true };
  const proxiesOf = (search, options) => trailerOf(search.deliver(hit(search.muid, options))).subarray(9);

  it('records the push route, and takes a Push by UDP', () => {
    const search = new Search();
    const guid = newGuid();
    search.deliver(hit(search.muid, { guid, hops: 2 }));
    search.datagram(push(guid, QUERIER), QUERIER);
    const [forwarded] = search.downstream.take('push');
    expect(payloadOf(forwarded)).toEqual(payloadOf(push(guid, QUERIER)));
    expect(forwarded[17]).toBeGreaterThanOrEqual(3);
  });

  it('adds the node to GGEP PUSH, last and once, for a firewalled responder only', () => {
    const search = new Search(strict);
    const [ours, theirs] = [packed(NODE), packed({ ip: '198.51.100.5', port: 1 })];
    const both = Buffer.concat([theirs, ours]);
    expect(proxiesOf(search, { firewalled: true })).toEqual(ggep({ PUSH: ours }));
    expect(proxiesOf(search, { firewalled: true, fields: { PUSH: theirs } })).toEqual(ggep({ PUSH: both }));
    expect(proxiesOf(search, { firewalled: true, fields: { PUSH: both } })).toEqual(ggep({ PUSH: both }));
    expect(proxiesOf(search, {})).toHaveLength(0);
  });

  it('uses PUSH6 for an IPv6 querier', () => {
    const address = { ip: '2001:db8::1', port: 6346 };
    const search = new Search({ querier: QUERIER6, families: [6], address, ...strict });
    expect(proxiesOf(search, { firewalled: true })).toEqual(ggep({ PUSH6: packed(address) }));
  });

  it('gives a public querier no private address as a proxy', () => {
    const search = new Search({ address: { ip: '192.168.1.2', port: 6346 }, ...strict });
    expect(proxiesOf(search, { firewalled: true })).toHaveLength(0);
  });
});

describe('the trace', () => {
  it('tells each step of an exchange until it is ended', () => {
    const search = new Search();
    const events = [];
    const stop = search.core.onTrace((event) => events.push(event));
    search.deliver(hit(search.muid));
    stop();
    search.answer(1);
    expect(events.map(({ event }) => event)).toEqual(['buffered', 'indication', 'claim', 'delivered', 'exhaustion']);
    expect(events[3]).toMatchObject({ muid: search.muid.toString('hex'), querier: '203.0.113.77:7777', waitedMs: 500 });
  });
});
