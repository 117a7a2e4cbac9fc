import { describe, expect, it } from 'vitest';
import { EMPTY, hex, hit, hitOfLength, ipBytes, message, newGuid, OOB, oobMuid } from '../../support/core-messages.js';
import { payloadOf, query, ttlAndHops, vendor } from '../../support/core-messages.js';
import { localContent, localFiles, NODE, Rig, times } from '../../support/core-rig.js';
import { QUERIER, QUERIER6 } from '../../support/core-search.js';

function mesh(options) {
  const rig = new Rig(options);
  const [a, b, c] = times(3, () => rig.ultrapeer());
  return { rig, a, b, c, leaf: rig.leaf({ words: ['lunar', 'survey'] }) };
}

describe('a query from an ultrapeer', () => {
  it('goes to the others with one TTL less and one hop more, and not back', () => {
    const { a, b, c, leaf } = mesh();
    const sent = query({ ttl: 3, hops: 1, fields: { ZZ: hex('0102') } });
    a.send(sent);
    const expected = message(0x80, { muid: sent.subarray(0, 16), ttl: 2, hops: 2 }, payloadOf(sent));
    expect([a, b, c, leaf].map((link) => link.take('query'))).toEqual([[], [expected], [expected], [expected]]);
  });

  it('on its last hop reaches only the leaves', () => {
    const { a, b, leaf } = mesh();
    a.send(query({ ttl: 1, hops: 3 }));
    expect(b.take('query')).toEqual([]);
    expect(leaf.take('query').map(ttlAndHops)).toEqual([[1, 4]]);
  });

  it('has its TTL cut so that TTL and hops make at most 4', () => {
    const { a, b } = mesh();
    a.send(query({ ttl: 255, hops: 1 }), query({ ttl: 9, hops: 3 }));
    expect(b.take('query').map(ttlAndHops)).toEqual([[2, 2]]);
  });

  it.each([
    ['ttlExpired', { ttl: 0 }],
    ['tooManyHops', { hops: 4 }],
    ['emptyQuery', { text: ' *. ' }],
    ['tooLarge', { text: 'lunar survey '.padEnd(254) }],
  ])('is dropped as %s, and leaves no route', (reason, options) => {
    const { rig, a, b, leaf } = mesh();
    a.send(query(options));
    expect([rig.drops, rig.core.routes.size, b.received, leaf.received]).toEqual([{ [reason]: 1 }, 0, [], []]);
  });

  it('may have a payload of 256 bytes', () => {
    const { a, b } = mesh();
    a.send(query({ text: 'lunar survey '.padEnd(253) }));
    expect(b.take('query')[0]).toHaveLength(23 + 256);
  });

  it('loses its XML if it is too long with it, and only then', () => {
    const { a, b } = mesh();
    const xml = (length) => '<?xml version="1.0"?><audios>'.padEnd(length, 'é');
    const options = { muid: newGuid(), fields: { M: hex('04') } };
    a.send(query({ ...options, urn: xml(300) }), query({ urn: xml(100) }));
    expect(b.take('query').map(payloadOf)).toEqual([query(options), query({ urn: xml(100) })].map(payloadOf));
  });

  it('is forwarded once, and its hits go to the first link that brought it', () => {
    const { rig, a, b, c, leaf } = mesh();
    const muid = newGuid();
    for (const link of [a, b, a]) link.send(query({ muid }));
    c.send(hit(muid));
    expect([c, leaf].map((link) => link.take('query').length)).toEqual([1, 1]);
    expect([a, b].map((link) => link.take('hit').length)).toEqual([1, 0]);
    expect(rig.drops).toEqual({ duplicate: 2 });
  });

  it('goes on to the ultrapeers only, and once, when it returns with a higher TTL', () => {
    const { a, b, c, leaf } = mesh();
    const muid = newGuid();
    a.send(query({ muid, ttl: 1 }));
    b.send(query({ muid, ttl: 3 }), query({ muid, ttl: 3 }));
    expect([a, b, c, leaf].map((link) => link.take('query').map(ttlAndHops))).toEqual([[], [], [[2, 1]], [[1, 1]]]);
  });

  it('gets a new way back from a duplicate when its link has closed', () => {
    const { a, b, c } = mesh();
    const muid = newGuid();
    a.send(query({ muid })).close();
    b.send(query({ muid }));
    c.send(hit(muid));
    expect(b.take('hit')).toHaveLength(1);
  });
});

describe('Hops Flow', () => {
  it('lets through only queries with fewer hops than its value, until it is lifted', () => {
    const { rig, a, b, leaf } = mesh();
    const limit = (hops) => [b, leaf].forEach((link) => link.send(vendor('BEAR/4v1', {}, [hops])));
    limit(2);
    a.send(query({ hops: 0 }), query({ hops: 1 }));
    limit(255);
    a.send(query({ hops: 2 }));
    for (const link of [b, leaf]) expect(link.take('query').map((sent) => sent[18])).toEqual([1, 3]);
    expect(rig.drops).toEqual({ hopsFlow: 2 });
  });
});

describe('a query from a leaf', () => {
  const forwarded = (options, ip = QUERIER.ip) => {
    const { rig, a, leaf } = mesh();
    rig.leaf({ ip }).send(query({ ...options, fields: { NP: EMPTY, ...options.fields } }));
    const payloads = [a, leaf].map((link) => payloadOf(link.take('query')[0]));
    expect(payloads[1]).toEqual(payloads[0]);
    const hasIpv6 = payloads[0].includes(ipBytes(QUERIER6.ip));
    return { flags: payloads[0].readUInt16BE(), hasIpv6, cleared: rig.core.stats.events.oobFlagsCleared };
  };
  const fields = { 6: ipBytes(QUERIER6.ip) };

  it('is dropped if the leaf relayed it', () => {
    const { rig, a, leaf } = mesh();
    leaf.send(query({ hops: 1 }));
    expect([rig.drops, a.received]).toEqual([{ leafRelayed: 1 }, []]);
  });

  it('reaches the other leaves, but not the leaf itself', () => {
    const { rig, leaf } = mesh();
    const asker = rig.leaf({ words: ['lunar', 'survey'] }).send(query());
    expect([asker, leaf].map((link) => link.take('query').length)).toEqual([0, 1]);
  });

  it('keeps its OOB flag for its own address', () => {
    expect(forwarded({ muid: oobMuid(QUERIER), flags: OOB })).toEqual({ flags: OOB, hasIpv6: false, cleared: 0 });
    const ipv6 = forwarded({ muid: oobMuid(QUERIER6), flags: OOB, fields }, QUERIER6.ip);
    expect(ipv6).toEqual({ flags: OOB, hasIpv6: true, cleared: 0 });
  });

  it.each([
    ['its own address', QUERIER, 0x8000, true],
    ["somebody else's", { ip: '203.0.113.9', port: 1 }, 0x8000, false],
    ["somebody else's and the OOB flag", { ip: '203.0.113.9', port: 1 }, OOB, false],
  ])(
    'keeps GGEP SO, which LimeWire takes for an OOB request, only for its own address: %s',
    (_, named, flags, kept) => {
      const { rig, a, leaf } = mesh();
      rig.leaf({ ip: QUERIER.ip }).send(query({ muid: oobMuid(named), flags, fields: { NP: EMPTY, SO: EMPTY } }));
      const expected = payloadOf(query({ fields: { NP: EMPTY, ...(kept && { SO: EMPTY }) } }));
      expect([a, leaf].map((link) => payloadOf(link.take('query')[0]))).toEqual([expected, expected]);
    },
  );

  it.each([
    [251, true],
    [252, false],
    [256, false],
  ])("of %i bytes stays within 256, and is proxied only if the proxy's field fits", (length, proxied) => {
    const { rig, a } = mesh();
    rig.core.reachability.udp = 'open';
    rig.leaf().send(query({ text: 'lunar survey'.padEnd(length - 3) }));
    const payload = payloadOf(a.take('query')[0]);
    expect([payload.length, (payload.readUInt16BE() & OOB) === OOB]).toEqual([proxied ? 256 : length, proxied]);
  });

  it.each([
    ['in the MUID', { muid: oobMuid({ ip: '203.0.113.9', port: 1 }), flags: 0x9400 }, 0x9000],
    ['in GGEP 6', { muid: oobMuid(QUERIER6), flags: OOB, fields }, 0x8000],
    ['in GGEP 6 with no OOB flag, which gtk-gnutella would obey', { muid: oobMuid(QUERIER6), fields }, 0x8000],
    ['in GGEP 6 beside its own in the MUID', { muid: oobMuid(QUERIER), flags: OOB, fields }, OOB],
  ])("loses somebody else's address %s", (_, options, flags) => {
    expect(forwarded(options)).toEqual({ flags, hasIpv6: false, cleared: 1 });
  });
});

describe('a hit', () => {
  const asked = () => {
    const parts = { ...mesh(), muid: newGuid() };
    parts.a.send(query({ muid: parts.muid }));
    return parts;
  };

  it('goes back along the path of its query, however large, with only TTL and hops changed', () => {
    const { a, b, c, muid } = asked();
    const sent = hitOfLength(muid, 60_000, { ttl: 4, hops: 1 });
    b.send(sent);
    expect(a.take('hit')[0].equals(message(0x81, { muid, ttl: 3, hops: 2 }, payloadOf(sent)))).toBe(true);
    expect(c.take('hit')).toEqual([]);
  });

  it('is relayed with TTL 1 when its TTL has run out, up to 14 hops', () => {
    const { rig, a, b, muid } = asked();
    b.send(hit(muid, { ttl: 1, hops: 13 }), hit(muid, { hops: 14 }));
    expect(a.take('hit').map(ttlAndHops)).toEqual([[1, 14]]);
    expect(rig.outcomes).toEqual({ relayedByTcp: 1, loop: 1 });
  });

  it.each([
    ['noRoute', ({ b }) => b.send(hit(newGuid()))],
    ['malformed', ({ b, muid }) => b.send(message(0x81, { muid }, Buffer.alloc(26)))],
    ['loop', ({ a, muid }) => a.send(hit(muid))],
    ['linkClosed', ({ a, b, muid }) => (a.close(), b.send(hit(muid)))],
    ['sendQueueFull', ({ a, b, muid }) => ((a.full = true), b.send(hit(muid)))],
    ['unrequested', ({ rig, muid }) => rig.datagram(hit(muid), QUERIER)],
  ])('is dropped as %s, and counted nowhere else', (reason, act) => {
    const parts = asked();
    act(parts);
    expect([parts.rig.outcomes, parts.rig.drops, parts.a.take('hit')]).toEqual([{ [reason]: 1 }, {}, []]);
  });
});

describe("the node's own files", () => {
  const sharing = (count) => {
    const parts = mesh();
    parts.rig.core.content = localContent(localFiles(count));
    return parts;
  };

  it("answer a query once, with the node's address and GUID and a TTL for the way back", () => {
    const { rig, a, b } = sharing(2);
    const muid = newGuid();
    a.send(query({ muid, hops: 2 }), query({ text: 'solar' }));
    b.send(query({ muid, ttl: 5 }));
    const [own, ...others] = [...a.take('hit'), ...b.take('hit')];
    expect(own.subarray(23, 30)).toEqual(Buffer.concat([hex('02 ca18'), ipBytes(NODE.ip)]));
    expect(own.includes(`lunar survey 1.pdf\0urn:sha1:${localFiles(2)[1].sha1}\0`)).toBe(true);
    expect([ttlAndHops(own), own.subarray(-16), others, rig.outcomes]).toEqual([[4, 0], rig.core.guid, [], {}]);
  });

  it('come in hits that each fit an Ethernet frame', () => {
    const { a } = sharing(100);
    const hits = a.send(query()).take('hit');
    expect(hits.reduce((sum, sent) => sum + sent[23], 0)).toBe(100);
    expect(Math.max(...hits.map(({ length }) => length))).toBeLessThan(1400);
  });

  it('go by TCP to a leaf, and to a querier that UDP cannot reach', () => {
    const { rig, a } = sharing(1);
    const leaf = rig.leaf({ ip: QUERIER.ip }).send(query({ muid: oobMuid(QUERIER), flags: OOB }));
    a.send(query({ muid: oobMuid({ ip: '10.0.0.1', port: 1 }), flags: OOB }));
    expect([leaf, a].map((link) => link.take('hit').length)).toEqual([1, 1]);
  });

  it('are marked firewalled when the node is, and not offered to a firewalled querier', () => {
    const { rig, a } = sharing(1);
    rig.core.reachability.tcp = 'blocked';
    const hits = a.send(query(), query({ flags: 0xc000 })).take('hit');
    const flagsAt = hits[0].indexOf('OSQH') + 5;
    expect([hits.length, hits[0][flagsAt] & hits[0][flagsAt + 1] & 1]).toEqual([1, 1]);
  });
});
