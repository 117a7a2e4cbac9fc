// The rules of "Out-of-band Shortcut for Query Hits" (2011), in the order of its text.
import { describe, expect, it } from 'vitest';
import { claim, hex, hit, muidOf, nameOf, payloadOf, serialOf, summaryOf } from '../support/core-messages.js';
import { ttlAndHops, vendor } from '../support/core-messages.js';
import { Rig, times } from '../support/core-rig.js';
import { QUERIER, QUERIER6, Search } from '../support/core-search.js';

describe.each([
  ['IPv4', { querier: QUERIER }],
  ['IPv6', { querier: QUERIER6, families: [4, 6] }],
])('section 2, with an %s querier', (_, options) => {
  it('keeps the OOB flag, the address, the secure mark and "done" in the route table', () => {
    const search = new Search({ ...options, secure: true });
    const { oob } = search.core.routes.get(search.muid.toString('latin1'));
    expect(oob).toMatchObject({ ...options.querier, secure: true, done: false });
  });

  it('routes by TCP the hits of a query that did not ask for OOB', () => {
    const search = new Search({ ...options, flags: 0x8000 });
    expect(search.offer(1)).toEqual([]);
    expect(search.upstream.take('hit').map(ttlAndHops)).toEqual([[4, 1]]);
    expect(search.tcpReasons).toEqual({ notOob: 1 });
  });

  it('diverts a hit only when its TTL is above 1 after the decrement', () => {
    const search = new Search(options);
    const hits = [1, 2, 3].map((ttl) => hit(search.muid, { ttl }));
    search.downstream.send(...hits);
    expect(search.upstream.take('hit').map(serialOf)).toEqual(hits.slice(0, 2).map(serialOf));
    expect(search.outcomes).toEqual({ relayedByTcp: 2, buffered: 1 });
    expect(search.tcpReasons).toEqual({ lastHop: 2 });
  });

  it('gathers hits for a while, then sends one indication to the OOB address', () => {
    const search = new Search(options);
    search.answer(1);
    search.advance(499);
    search.answer(1);
    expect(search.datagrams).toEqual([]);
    search.advance(1);
    const bytes = Buffer.concat([search.muid, hex('31 01 00 0a000000'), Buffer.from('LIME'), hex('0c00 0200 02 03')]);
    expect(search.datagrams).toEqual([{ bytes, to: options.querier, at: 500 }]);
    expect(search.upstream.take('hit')).toEqual([]);
  });

  it('announces the sum of the entries, not the number of messages', () => {
    expect(new Search(options).offer(3, 10, 4)).toEqual(['LIME/12v2 17']);
  });

  it('announces at most 255', () => {
    expect(new Search(options).offer(100, 100, 100)).toEqual(['LIME/12v2 255']);
  });

  it('unbuffers the claimed hits to the querier, then sends GTKG/11v1', () => {
    const search = new Search(options);
    const hits = search.answer(3, 4);
    search.advance(500);
    search.datagram(claim(search.muid, 255), options.querier);
    expect(search.datagrams.map(({ to }) => to)).toEqual(times(4, () => options.querier));
    const sent = search.takeUdp();
    expect(sent.map(summaryOf)).toEqual(['LIME/12v2 7', 'hit 3', 'hit 4', 'GTKG/11v1']);
    expect(sent.slice(1, 3).map(payloadOf)).toEqual(hits.map(payloadOf));
    expect(search.outcomes).toEqual({ deliveredByUdp: 2 });
  });

  it('sends another indication for hits that were buffered since the first', () => {
    const search = new Search(options);
    search.offer(3);
    search.answer(4);
    expect(search.claim(3).map(summaryOf)).toEqual(['hit 3']);
    search.advance(50);
    expect(search.takeSummaries()).toEqual(['LIME/12v2 4']);
  });

  it('delivers whole hits up to 255 entries on a claim of 255, and indicates the rest', () => {
    const search = new Search(options);
    search.offer(100, 100, 55, 1, 100);
    expect(search.claim(255).map(summaryOf)).toEqual(['hit 100', 'hit 100', 'hit 55']);
    search.advance(50);
    expect(search.takeSummaries()).toEqual(['LIME/12v2 101']);
    expect(search.claim(255).map(summaryOf)).toEqual(['hit 1', 'hit 100', 'GTKG/11v1']);
  });

  it('with --osqh-strict, ends the query on a claim below 255 and discards later hits', () => {
    const search = new Search({ ...options, osqhStrict: true });
    search.offer(3);
    expect(search.claim(254).map(summaryOf)).toEqual(['hit 3', 'GTKG/11v1']);
    expect(search.offer(1)).toEqual([]);
    expect(search.upstream.take('hit')).toEqual([]);
    expect(search.outcomes).toEqual({ deliveredByUdp: 1, queryDone: 1 });
  });

  it('with --osqh-strict, keeps the query open after a claim of 255', () => {
    const search = new Search({ ...options, osqhStrict: true });
    search.offer(3);
    search.claim(255);
    expect(search.offer(1)).toEqual(['LIME/12v2 1']);
  });

  it('resends the same indication twice, doubling the wait', () => {
    const search = new Search(options);
    search.answer(2);
    search.advance(1000);
    search.answer(5);
    search.advance(60_000);
    expect(search.datagrams.map(({ at }) => at)).toEqual([500, 2500, 6500]);
    expect(new Set(search.takeUdp().map((bytes) => bytes.toString('hex'))).size).toBe(1);
    expect(search.core.hits.shortcut.stats).toMatchObject({ indications: 1, retransmissions: 2 });
  });

  it('takes a claim for the last indication, and stops resending', () => {
    const search = new Search(options);
    search.answer(2);
    search.advance(14_499);
    search.takeUdp();
    expect(search.claim(255).map(summaryOf)).toEqual(['hit 2', 'GTKG/11v1']);
    search.advance(60_000);
    expect(search.takeUdp()).toEqual([]);
  });

  it('answers a resent claim with GTKG/11v1, and with no hit a second time', () => {
    const search = new Search(options);
    search.offer(2);
    search.claim(255);
    expect(search.claim(255).map(summaryOf)).toEqual(['GTKG/11v1']);
  });

  it('drops the hits and marks the query done after three unanswered indications', () => {
    const search = new Search(options);
    search.answer(2, 2);
    search.advance(14_499);
    expect(search.outcomes).toEqual({ buffered: 2 });
    search.advance(1);
    search.answer(1);
    expect(search.outcomes).toEqual({ unclaimed: 2, queryDone: 1 });
    expect(search.upstream.take('hit')).toEqual([]);
  });
});

describe('section 3.1, connections', () => {
  const features = (settings) =>
    new Rig(settings).ultrapeer({ vendorMessages: true }).greeting.find((sent) => nameOf(sent) === '\0\0\0\0/10v0');

  it('advertises OSQH version 1 in Features Supported: a count, then names and versions', () => {
    const body = features().subarray(31);
    const items = times(body.readUInt16LE(), (index) => body.toString('latin1', 2 + 6 * index, 8 + 6 * index));
    expect(items).toContain('OSQH\x01\x00');
    expect(body).toHaveLength(2 + 6 * items.length);
  });

  it('does not advertise it under --no-osqh, and relays by TCP', () => {
    expect(features({ osqh: false }).includes('OSQH')).toBe(false);
    const search = new Search({ osqh: false });
    expect(search.offer(1)).toEqual([]);
    expect(search.tcpReasons).toEqual({ osqhOff: 1 });
  });

  it('sends no vendor message to a neighbour that takes none', () => {
    expect(new Rig().ultrapeer().greeting.map(nameOf)).toEqual(['ping']);
  });

  it('favours the ultrapeers that advertise it', () => {
    const rig = new Rig();
    const [first] = times(2, () => rig.ultrapeer({ listenPort: 6346 }));
    first.send(vendor('\0\0\0\0/10v0', {}, hex('0100'), 'OSQH', hex('0100')));
    rig.ultrapeer({ listenPort: 6346 });
    expect([...rig.core.discovery.hosts][0]).toMatchObject({ ip: first.address.ip, osqh: true });
  });
});

describe('section 3.2, GTKG/11v1', () => {
  it('has the MUID of the query, TTL 1 and no payload', () => {
    const search = new Search();
    search.offer(1);
    const exhaustion = search.claim(255).at(-1);
    expect(muidOf(exhaustion)).toEqual(search.muid);
    expect(exhaustion.subarray(16)).toEqual(hex('31 01 00 08000000 47544b47 0b00 0100'));
  });
});

describe('section 3.3, UDP compression', () => {
  it('is used only when the claim allows it', () => {
    const search = new Search();
    const sizes = [1, 9].map((ttl) => search.deliver(hit(search.muid, { entries: 50 }), { ttl }).length);
    expect(sizes[0]).toBe(hit(search.muid, { entries: 50 }).length);
    expect(sizes[1]).toBeLessThan(sizes[0] / 2);
  });
});

describe('the settings', () => {
  it('--osqh-delay and --osqh-retry set the waits', () => {
    const search = new Search({ osqhDelay: 30, osqhRetry: 100 });
    search.answer(1);
    search.advance(730);
    expect(search.datagrams.map(({ at }) => at)).toEqual([30, 130, 330]);
    expect(search.outcomes).toEqual({ unclaimed: 1 });
  });
});
