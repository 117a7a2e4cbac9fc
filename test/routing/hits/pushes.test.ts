import { describe, expect, it } from 'vitest';
import { prefixRange } from '../../../src/routing/hosts/address-ranges.js';
import {
  hit,
  muidOf,
  newGuid,
  packed,
  payloadOf,
  push,
  query,
  ttlAndHops,
  vendor,
} from '../../support/core-messages.js';
import { localContent, NODE, Rig, times } from '../../support/core-rig.js';
import { QUERIER, QUERIER6 } from '../../support/core-search.js';

function afterHit(role = 'ultrapeer') {
  const rig = new Rig();
  const [asker, responder, muid, guid] = [rig.ultrapeer(), rig.link(role), newGuid(), newGuid()];
  asker.send(query({ muid }));
  responder.send(hit(muid, { guid }));
  return { rig, asker, responder, muid, guid };
}

describe('a Push', () => {
  it.each([QUERIER, QUERIER6])("for $ip retraces the hit's path", (downloader) => {
    const { asker, responder, guid } = afterHit();
    const sent = push(guid, downloader, { ttl: 4, hops: 1 });
    asker.send(sent);
    expect(responder.take('push')).toEqual([push(guid, downloader, { muid: muidOf(sent), ttl: 3, hops: 2 })]);
  });

  it('with TTL 1 still reaches a leaf, but no ultrapeer', () => {
    const [far, near] = [afterHit(), afterHit('leaf')];
    for (const { asker, guid } of [far, near]) asker.send(push(guid, QUERIER));
    expect(far.rig.drops).toEqual({ ttlExpired: 1 });
    expect(near.responder.take('push').map(ttlAndHops)).toEqual([[1, 1]]);
  });

  it('is taken from a leaf only if it starts there', () => {
    const { rig, responder, guid } = afterHit();
    rig.leaf().send(push(guid, QUERIER, { ttl: 4 }), push(guid, QUERIER, { ttl: 4, hops: 1 }));
    expect([responder.take('push').map(ttlAndHops), rig.drops]).toEqual([[[3, 1]], { leafRelayed: 1 }]);
  });

  it('by UDP gets a TTL for the whole path', () => {
    const { rig, responder, guid } = afterHit();
    rig.datagram(push(guid, QUERIER, { hops: 200 }), QUERIER);
    expect(responder.take('push').map(ttlAndHops)).toEqual([[6, 1]]);
  });

  it('finds its route for an hour', () => {
    const { rig, responder, guid } = afterHit();
    for (const waitMs of [3_599_999, 1]) {
      rig.advance(waitMs);
      rig.datagram(push(guid, QUERIER), QUERIER);
    }
    expect([responder.take('push').length, rig.drops]).toEqual([1, { noPushRoute: 1 }]);
  });

  it('follows a later hit when the first link has closed', () => {
    const { rig, responder, muid, guid } = afterHit();
    responder.close();
    const second = rig.ultrapeer().send(hit(muid, { guid }));
    rig.datagram(push(guid, QUERIER), QUERIER);
    expect(second.take('push')).toHaveLength(1);
  });

  it.each([
    ['noPushRoute', ({ asker }) => asker.send(push(newGuid(), QUERIER, { ttl: 4 }))],
    ['noPushRoute', ({ responder, guid }) => responder.send(push(guid, QUERIER, { ttl: 4 }))],
    ['tooManyHops', ({ asker, guid }) => asker.send(push(guid, QUERIER, { ttl: 4, hops: 14 }))],
    ['badAddress', ({ asker, guid }) => asker.send(push(guid, { ...QUERIER, port: 0 }, { ttl: 4 }))],
    ['blocked', ({ asker, guid }) => asker.send(push(guid, { ip: '203.0.113.200', port: 1 }, { ttl: 4 }))],
  ])('is dropped as %s', (reason, act) => {
    const parts = afterHit();
    parts.rig.core.policy.ban('lab', prefixRange('203.0.113.200', 32));
    act(parts);
    expect([parts.rig.drops, parts.responder.take('push')]).toEqual([{ [reason]: 1 }, []]);
  });

  it('goes to one link 100 times at once at most', () => {
    const { rig, responder, guid } = afterHit();
    times(101, () => rig.datagram(push(guid, QUERIER), QUERIER));
    expect([responder.take('push').length, rig.drops]).toEqual([100, { rateLimit: 1 }]);
  });

  it('for the node itself goes to its uploads, unless a stranger aims it at the LAN', () => {
    const { rig, asker } = afterHit();
    rig.core.content = localContent([]);
    asker.send(push(rig.core.guid, QUERIER), push(rig.core.guid, { ip: '192.168.0.1', port: 80 }));
    expect([rig.core.content.pushes, rig.drops]).toEqual([[{ index: 7, downloader: QUERIER }], { badAddress: 1 }]);
  });
});

describe('the push proxy', () => {
  function proxied(name = 'LIME/21v2') {
    const [rig, guid] = [new Rig(), newGuid()];
    const leaf = rig.leaf().send(vendor(name, { muid: guid }));
    const request = () => rig.core.pushes.request({ serventGuid: guid, fileIndex: 7, downloader: QUERIER }, false);
    return { rig, guid, leaf, request };
  }

  it.each(['LIME/21v1', 'LIME/21v2'])("answers %s with LIME/22v2 and the node's address", (name) => {
    const { guid, leaf } = proxied(name);
    expect(leaf.received).toEqual([vendor('LIME/22v2', { muid: guid }, packed(NODE))]);
  });

  it('passes on requests by HTTP and by UDP', () => {
    const { rig, guid, leaf, request } = proxied();
    expect(request()).toBeUndefined();
    rig.datagram(push(guid, QUERIER), QUERIER);
    expect(leaf.take('push').map(payloadOf)).toEqual(times(2, () => payloadOf(push(guid, QUERIER))));
  });

  it('falls back on the push routes', () => {
    const { rig, responder, guid } = afterHit();
    rig.core.pushes.request({ serventGuid: guid, fileIndex: 7, downloader: QUERIER }, false);
    expect(responder.take('push')).toHaveLength(1);
  });

  it("does not let another link take a leaf's GUID", () => {
    const { rig, guid, leaf, request } = proxied();
    const thief = rig.leaf().send(vendor('LIME/21v2', { muid: guid }));
    request();
    expect([thief.received, leaf.take('push').length]).toEqual([[], 1]);
  });

  it.each([
    ['GTKG/21v1', (leaf) => leaf.send(vendor('GTKG/21v1', {}))],
    ['a request for another GUID', (leaf) => leaf.send(vendor('LIME/21v2', {}))],
    ['the end of the link', (leaf) => leaf.close()],
  ])('stops at %s, which frees the GUID', (_, act) => {
    const { rig, guid, leaf, request } = proxied();
    act(leaf);
    expect(request()).toBe('noPushRoute');
    const next = rig.leaf().send(vendor('LIME/21v2', { muid: guid }));
    expect(next.take('LIME/22v2')).toHaveLength(1);
  });
});
