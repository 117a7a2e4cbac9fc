import { deflateSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { prefixRange } from '../../../src/routing/hosts/address-ranges.js';
import { EMPTY, ggep, hex, hit, hitOfLength, ipBytes, le16, le32, message } from '../../support/core-messages.js';
import { muidOf, newGuid, payloadOf, push, query, RESPONDER, ttlAndHops, vendor } from '../../support/core-messages.js';
import { Rig, times } from '../../support/core-rig.js';

const [SHA1, OTHER_SHA1] = ['3I42H3S6NNFQ2MSVX7XZKYAYSCX5QBYJ', '3I42PLSTHIPQGSSZTS5FJUPAKUZWUGYQ'];
const BINARY_SHA1 = hex('01 da39a3ee5e6b4b0d3255bfef95601890afd80709');
const TIGER = 'LWPNACQDBZRYXW3VHJVCJ64QBZNGHOHHHZWCLNQ';

/** Each entry is an index, a name and its extensions. */
function hitOf(muid, entries, { trailer = 'LIME\x02\x00\x00', guid = newGuid(), count = entries.length } = {}) {
  const list = entries.flatMap(([index, name, extensions = '']) => [
    le32(index),
    le32(9000),
    name,
    [0],
    extensions,
    [0],
  ]);
  return message(0x81, { muid, ttl: 5 }, [count], le16(6346), ipBytes(RESPONDER.ip), le32(56), ...list, trailer, guid);
}

function asked(askerInfo = {}) {
  const rig = new Rig();
  const [asker, relay, muid] = [rig.ultrapeer(askerInfo), rig.ultrapeer(), newGuid()];
  asker.send(query({ muid }));
  return { rig, muid, relayed: (sent) => (relay.send(sent), asker.take('hit')) };
}

const urn = (sha1) => `urn:sha1:${sha1}`;
const RAZA = { trailer: 'RAZA\x02\x00\x00' };
const twice = (first, second = first, names = ['x.pdf', 'x (1).pdf']) => [
  [1, names[0], first],
  [2, 'other.pdf', urn(OTHER_SHA1)],
  [3, names[1], second],
];

describe('a hit is spam', () => {
  it.each([
    ['with no entry', (muid) => hitOf(muid, [])],
    [
      'with one index twice',
      (muid) =>
        hitOf(
          muid,
          times(2, (number) => [7, `take ${number}.ogg`]),
        ),
    ],
    ['with one SHA-1 twice', (muid) => hitOf(muid, twice(urn(SHA1)))],
    ['with it in two letter cases', (muid) => hitOf(muid, twice(urn(SHA1), urn(SHA1).toLowerCase()))],
    [
      'with it as a bitprint and in GGEP',
      (muid) => hitOf(muid, twice(`urn:bitprint:${SHA1}.${TIGER}`, ggep({ H: BINARY_SHA1 }))),
    ],
    [
      "with one entry twice under Shareaza's name",
      (muid) =>
        hitOf(
          muid,
          times(2, () => [1, 'x', urn(SHA1)]),
          RAZA,
        ),
    ],
    [
      'with more copies than Shareaza lists',
      (muid) =>
        hitOf(
          muid,
          times(9, (index) => [index, `x${index}`, urn(SHA1)]),
          RAZA,
        ),
    ],
    ['with a blank GUID', (muid) => hit(muid, { guid: Buffer.alloc(16) })],
    ['with the MUID for a GUID', (muid) => hit(muid, { guid: muid })],
    ...['', '..', '../x', 'a\\..\\b', 'a%2F%2e.%5cb', 'folder/'].map((name) => [
      `named "${name.replaceAll('%', '%%')}"`,
      (muid) => hitOf(muid, [[1, name]]),
    ]),
  ])('%s', (_, make) => {
    const { rig, muid, relayed } = asked();
    expect([relayed(make(muid)), rig.outcomes, rig.core.pushes.routes.size]).toEqual([[], { spam: 1 }, 0]);
  });
});

describe('a hit passes unchanged', () => {
  const xml = Buffer.concat([Buffer.from('{deflate}'), deflateSync('<audios title="Ã"/>', { level: 0 }), hex('00')]);
  const shareazaEntry = (index, sha1) => [
    index,
    `take ${index}.ogg`,
    Buffer.concat([
      Buffer.from(`urn:bitprint:${sha1}.${TIGER}\x1curn:ed2khash:${'ab'.repeat(16)}\x1c`),
      ggep({ CT: hex('01020304') }),
    ]),
  ];
  /** It sets the GGEP flag, has no block, and has the magic byte in its XML. */
  const trailer = Buffer.concat([Buffer.from('RAZA'), hex('04 3c 21'), le16(xml.length), hex('01'), xml]);

  it.each([
    [
      "in Shareaza's layout",
      (muid) => hitOf(muid, [shareazaEntry(1, SHA1), shareazaEntry(2, OTHER_SHA1)], { trailer }),
    ],
    ["with a Shareaza user's two copies", (muid) => hitOf(muid, twice(urn(SHA1)), RAZA)],
    [
      'with such copies under one name, in two folders',
      (muid) => hitOf(muid, twice(urn(SHA1), urn(SHA1), ['x', 'x']), RAZA),
    ],
    ["with an Envy user's two copies", (muid) => hitOf(muid, twice(urn(SHA1)), { trailer: 'ENVY\x02\x00\x00' })],
    [
      'with one name for several files without a hash',
      (muid) =>
        hitOf(
          muid,
          times(3, (index) => [index, 'a.ogg']),
        ),
    ],
    ['with no trailer', (muid) => hitOf(muid, [[1, 'a.ogg']], { trailer: '' })],
    [
      'with odd names',
      (muid) =>
        hitOf(
          muid,
          ['.hidden', '100% a..b', 'AC\\DC', 'a/b...'].map((name, index) => [index, name]),
        ),
    ],
  ])('%s', (_, make) => {
    const { muid, relayed } = asked();
    const sent = make(muid);
    expect(relayed(sent).map(payloadOf)).toEqual([payloadOf(sent)]);
  });
});

describe('a hit from a blocklisted responder', () => {
  it.each([
    [RESPONDER.ip, false, 'blockedResponder'],
    [RESPONDER.ip, true, 'blockedResponder'],
    ['192.168.0.5', false, 'blockedResponder'],
    ['192.168.0.5', true, 'relayedByTcp'],
    ['2001:db8:1111:2222:3333:4444:5555:6666', false, 'blockedResponder'],
  ])('at %s, firewalled: %s, ends as %s', (ip, firewalled, outcome) => {
    const { rig, muid, relayed } = asked();
    rig.core.policy.ban(ip, prefixRange(ip, 32));
    const ipv6 = ip.includes(':') ? { 6: ipBytes(ip) } : {};
    relayed(hit(muid, { responder: { ip, port: 6346 }, firewalled, fields: ipv6 }));
    expect(rig.outcomes).toEqual({ [outcome]: 1 });
  });

  it('is dropped when a relay brings it by UDP', () => {
    const rig = new Rig();
    const [ultrapeer, leaf, relay] = [rig.ultrapeer(), rig.leaf(), { ip: '203.0.113.50', port: 6346 }];
    rig.core.policy.ban('responder', prefixRange(RESPONDER.ip, 32));
    leaf.send(query());
    const muid = muidOf(ultrapeer.take('query')[0]);
    rig.datagram(vendor('LIME/12v2', { muid }, [1, 1]), relay);
    rig.datagram(hit(muid), relay);
    expect([leaf.take('hit'), rig.outcomes]).toEqual([[], { blockedResponder: 1 }]);
  });
});

it.each([
  [
    'spam',
    (muid) =>
      hitOf(
        muid,
        times(60, (index) => [index, `x${index}`, urn(SHA1)]),
      ),
  ],
  ['malformed', (muid) => hitOf(muid, [[1, 'a']], { count: 255 })],
  ['blockedResponder', (muid) => hit(muid, { entries: 60, responder: { ip: '192.0.2.66', port: 1 } })],
  ['oversized', (muid) => hitOfLength(muid, 20_000, { entries: 60 })],
])('a hit that is dropped as %s does not end a dynamic query', (outcome, make) => {
  const rig = new Rig();
  rig.core.policy.ban('spammer', prefixRange('192.0.2.66', 32));
  const [ultrapeers, muid] = [times(5, () => rig.ultrapeer()), newGuid()];
  rig.leaf({ userAgent: 'gtk-gnutella/1.2.3' }).send(query({ muid, fields: { NP: EMPTY } }));
  ultrapeers[0].send(make(muid));
  rig.advance(60_000);
  expect([ultrapeers.flatMap((link) => link.take('query')).length, rig.outcomes]).toEqual([5, { [outcome]: 1 }]);
});

describe('what the next servent takes', () => {
  it.each([
    ['gtk-gnutella/1.2.3 (2024-03-03; Topless; Linux)', 16_384],
    ['Shareaza 2.7.10.2', 65_512],
    [undefined, 65_512],
  ])('%s gets hits of up to %i bytes', (userAgent, payload) => {
    const { rig, muid, relayed } = asked({ userAgent });
    expect([payload, payload + 1].map((size) => relayed(hitOfLength(muid, 23 + size)).length)).toEqual([1, 0]);
    expect(rig.outcomes).toEqual({ relayedByTcp: 1, oversized: 1 });
  });

  it.each(['LimeWire/5.6.2', 'WireShare/6.0.2'])('%s gets ten entries in a hit, without the XML', (userAgent) => {
    const { rig, muid, relayed } = asked({ userAgent });
    const [entries, guid] = [times(21, (index) => [index, `take ${index}.ogg`]), newGuid()];
    const trailer = (xml) =>
      Buffer.concat([Buffer.from('GTKG\x04\x20\x21'), le16(xml.length), ggep({ BH: EMPTY }), Buffer.from(xml)]);
    const parts = [0, 10, 20].map((at) => hitOf(muid, entries.slice(at, at + 10), { guid, trailer: trailer('') }));
    expect(relayed(hitOf(muid, entries, { guid, trailer: trailer('<a/>\0') })).map(payloadOf)).toEqual(
      parts.map(payloadOf),
    );
    expect(rig.outcomes).toEqual({ relayedByTcp: 1 });
  });

  it('is a hit whose TTL and hops make at most 15', () => {
    const { muid, relayed } = asked();
    expect(relayed(hit(muid, { ttl: 255, hops: 2 })).map(ttlAndHops)).toEqual([[12, 3]]);
  });

  function pushing() {
    const rig = new Rig();
    const [downloader, servent, muid, guid] = [rig.ultrapeer(), rig.ultrapeer(), newGuid(), newGuid()];
    downloader.send(query({ muid }));
    servent.send(hit(muid, { guid }));
    return { rig, downloader, servent, request: push(guid, { ip: '192.0.2.9', port: 6346 }, { ttl: 5 }) };
  }

  it('is a Push of up to 1,562 bytes', () => {
    const { rig, downloader, servent, request } = pushing();
    for (const extra of [1536, 1537])
      downloader.send(message(0x40, { ttl: 5 }, payloadOf(request), Buffer.alloc(extra)));
    expect([servent.take('push').length, rig.drops]).toEqual([1, { tooLarge: 1 }]);
  });

  it('is a repeated Push under a new MUID', () => {
    const { downloader, servent, request } = pushing();
    downloader.send(request, request, request);
    const sent = servent.take('push');
    expect(sent.map(payloadOf)).toEqual(times(3, () => payloadOf(request)));
    expect(muidOf(sent[0])).toEqual(muidOf(request));
    expect(new Set(sent.map((one) => muidOf(one).toString('hex'))).size).toBe(3);
  });
});
