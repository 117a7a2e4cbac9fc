import { describe, expect, it } from 'vitest';
import { EMPTY, hit, le16, muidOf, newGuid, qrpTable, query, ttlAndHops, vendor } from '../../support/core-messages.js';
import { Rig, times } from '../../support/core-rig.js';

const GUIDED = 0x9000;

function searching({ count = 10, info = {}, prepare = () => undefined, ...options } = {}) {
  const rig = new Rig();
  const ultrapeers = times(count, () => rig.ultrapeer({ degree: 32, ...info }));
  prepare(ultrapeers);
  const muid = newGuid();
  const leaf = rig.leaf().send(query({ muid, ttl: 5, fields: { NP: EMPTY }, ...options }));
  return {
    rig,
    leaf,
    muid,
    ultrapeers,
    /** The TTLs of the queries sent in the next `ms`. */
    ttlsWithin: (ms) => (rig.advance(ms), ultrapeers.flatMap((link) => link.take('query')).map((sent) => sent[17])),
    results: (entries) => ultrapeers[0].send(hit(muid, { entries })),
    report: (kept, from = leaf) => from.send(vendor('BEAR/12v1', { muid }, le16(kept))),
  };
}

describe('dynamic querying', () => {
  it('probes three ultrapeers at TTL 2, then widens to one at a time, as deep as allowed while nothing comes', () => {
    const { rig, ttlsWithin } = searching();
    expect([0, 2399, 1, 3599, 1].map(ttlsWithin)).toEqual([[2, 2, 2], [], [3], [], [3]]);
    expect(ttlsWithin(60_000)).toEqual([3, 3, 3, 3, 3]);
    expect(rig.core.searches.count).toBe(0);
  });

  it('goes at full depth at once when there are only three', () => {
    const { ultrapeers } = searching({ count: 3 });
    expect(ultrapeers.map((link) => ttlAndHops(link.take('query')[0]))).toEqual(times(3, () => [3, 1]));
  });

  it("keeps within X-Max-TTL and the leaf's own TTL", () => {
    expect(searching({ count: 1, info: { maxTtl: 2 } }).ttlsWithin(0)).toEqual([2]);
    expect(searching({ count: 1, ttl: 3 }).ttlsWithin(0)).toEqual([2]);
    expect(searching({ count: 1, ttl: 1 }).ttlsWithin(0)).toEqual([]);
  });

  it.each([
    [1, [3]],
    [25, [2]],
    [49, [1]],
    [50, []],
  ])('after %i results from the probe, goes on with TTL %j', (entries, expected) => {
    const { ttlsWithin, results } = searching();
    ttlsWithin(0);
    results(entries);
    expect(ttlsWithin(2400)).toEqual(expected);
  });

  it('stops a SHA-1 search at 10 results, and still passes on late hits', () => {
    const { rig, leaf, results } = searching({ urn: `urn:sha1:${'A'.repeat(32)}` });
    results(10);
    rig.advance(2400);
    results(1);
    expect([rig.core.searches.count, leaf.take('hit').length]).toEqual([0, 2]);
  });

  it('probes first the ultrapeers whose table matches', () => {
    const prepare = (links) => links.slice(0, 3).forEach((link) => link.send(...qrpTable(['lunar', 'survey'])));
    const { ultrapeers } = searching({ prepare });
    expect(ultrapeers.map((link) => link.take('query').length)).toEqual([1, 1, 1, 0, 0, 0, 0, 0, 0, 0]);
  });

  it('sends a probe again, deeper, only to those that offer X-Ext-Probes', () => {
    expect(searching({ count: 4 }).ttlsWithin(60_000).sort()).toEqual([2, 2, 2, 3]);
    const { ttlsWithin } = searching({ count: 4, info: { extendsProbes: true } });
    expect(ttlsWithin(60_000).sort()).toEqual([2, 2, 2, 3, 3, 3, 3]);
  });

  it('ends when the leaf goes, and after five minutes', () => {
    const left = searching();
    left.leaf.close();
    expect(left.ttlsWithin(60_000)).toHaveLength(3);
    expect(searching({ count: 100 }).ttlsWithin(600_000)).toHaveLength(3 + 83);
  });

  it('runs 16 searches for one leaf, and the oldest makes way', () => {
    const { rig, leaf, muid, ultrapeers, ttlsWithin } = searching();
    ttlsWithin(0);
    leaf.send(...times(16, (number) => query({ text: `lunar ${number}` })));
    expect(rig.core.searches.count).toBe(16);
    rig.advance(60_000);
    expect(ultrapeers.flatMap((link) => link.take('query')).map(muidOf)).not.toContainEqual(muid);
  });
});

describe('a leaf that sends its query again with a higher TTL, as Shareaza does', () => {
  const info = { extendsProbes: true };

  it.each([
    ['plain', { NP: EMPTY }],
    ['proxied', {}],
  ])('deepens its %s search under one MUID, and never sends a link one TTL twice', (_, fields) => {
    const { rig, leaf, muid, ultrapeers } = searching({ count: 2, info, ttl: 1, fields });
    const neighbour = rig.leaf({ words: ['lunar', 'survey'] });
    for (const ttl of [2, 2, 3, 1, 3]) {
      rig.advance(100_000);
      leaf.send(query({ muid, ttl, fields }));
    }
    const sent = ultrapeers.map((link) => link.take('query'));
    expect(sent.map((queries) => queries.map((one) => one[17]))).toEqual(times(2, () => [1, 2]));
    expect(new Set(sent.flat().map((one) => muidOf(one).toString('hex'))).size).toBe(1);
    expect([rig.drops, neighbour.take('query')]).toEqual([{ duplicate: 3 }, []]);
    ultrapeers[0].send(hit(muidOf(sent[0][1])));
    expect(leaf.take('hit').map(muidOf)).toEqual([muid]);
  });

  it('deepens a search that is still running', () => {
    const { rig, leaf, muid, ttlsWithin } = searching({ count: 4, info, ttl: 2 });
    leaf.send(query({ muid, ttl: 3, fields: { NP: EMPTY } }));
    expect(rig.core.searches.count).toBe(1);
    expect(ttlsWithin(60_000).sort()).toEqual([1, 1, 1, 2, 2, 2, 2]);
  });

  it.each([
    ['has enough results', ({ results }) => results(50)],
    ['was stopped', ({ report }) => report(0xffff)],
  ])('does not deepen a search that %s', (_, act) => {
    const parts = searching({ count: 2, info, ttl: 2 });
    act(parts);
    parts.ttlsWithin(60_000);
    parts.leaf.send(query({ muid: parts.muid, ttl: 4, fields: { NP: EMPTY } }));
    expect(parts.ttlsWithin(60_000)).toEqual([]);
  });

  it("cannot deepen another leaf's search", () => {
    const { rig, muid, ttlsWithin } = searching({ count: 2, info, ttl: 1 });
    rig.leaf().send(query({ muid, ttl: 4 }));
    expect([ttlsWithin(60_000), rig.drops]).toEqual([[], { duplicate: 1 }]);
  });
});

describe('leaf guidance', () => {
  it('asks with BEAR/11 before it widens, and goes on at the answer', () => {
    const { leaf, muid, ttlsWithin, results, report } = searching({ flags: GUIDED });
    results(60);
    expect(ttlsWithin(2400)).toHaveLength(3);
    expect(leaf.take('BEAR/11v1')).toEqual([vendor('BEAR/11v1', { muid })]);
    report(0);
    expect(ttlsWithin(0)).toHaveLength(1);
  });

  it.each([
    [149, 1],
    [150, 0],
  ])('credits itself with a third of what the leaf kept, as gtk-gnutella does: %i', (kept, running) => {
    const { rig, report } = searching({ flags: GUIDED });
    rig.advance(2400);
    report(kept);
    expect(rig.core.searches.count).toBe(running);
  });

  it('counts in full the results that came after the last report', () => {
    const { rig, results, report } = searching();
    report(0);
    results(50);
    rig.advance(2400);
    expect(rig.core.searches.count).toBe(0);
  });

  it('stops at 1,000 results even if the leaf kept none', () => {
    const { rig, results, report } = searching({ flags: GUIDED });
    times(4, () => results(250));
    rig.advance(2400);
    report(0);
    expect(rig.core.searches.count).toBe(0);
  });

  it('stops at once on 0xFFFF, but only from the leaf that asked', () => {
    const { rig, report } = searching();
    report(0xffff, rig.leaf());
    expect(rig.core.searches.count).toBe(1);
    report(0xffff);
    expect(rig.core.searches.count).toBe(0);
  });

  it('gives up asking after two silences, and searches on', () => {
    const { leaf, ttlsWithin } = searching({ flags: GUIDED });
    expect(ttlsWithin(120_000)).toHaveLength(10);
    expect(leaf.take('BEAR/11v1')).toHaveLength(2);
  });
});
