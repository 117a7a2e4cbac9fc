// Where deployed clients claim otherwise than the proposal expects.
import { describe, expect, it } from 'vitest';
import { claim, hit, newGuid, serialOf, summaryOf } from '../support/core-messages.js';
import { localContent, localFiles, times } from '../support/core-rig.js';
import { QUERIER, Search } from '../support/core-search.js';

const entriesAccepted = (seen) =>
  seen.filter(({ verdict }) => verdict === 'accepted').reduce((sum, { bytes }) => sum + bytes[23], 0);

describe('no client claims 255 to mean "all"', () => {
  it.each([
    [10, 10, 'open'],
    [10, 9, 'done'],
    [10, 0, 'done'],
    [60, 50, 'open'],
    [60, 49, 'done'],
    [300, 254, 'open'],
  ])('with %i entries waiting, a claim of %i leaves the query %s', (waiting, count, state) => {
    const search = new Search();
    search.offer(...times(waiting, () => 1));
    search.claim(count);
    search.advance(1000);
    search.answer(1);
    const rest = waiting - count;
    const expected = state === 'open' ? { buffered: rest + 1 } : { declined: rest, queryDone: 1 };
    expect(search.outcomes).toEqual({ ...(count > 0 && { deliveredByUdp: count }), ...expected });
  });

  it.each(['gtk-gnutella', 'gtk-gnutella-own', 'limewire', 'osqh'])('%s gets every hit of three rounds', (name) => {
    const search = new Search({ secure: true });
    const seen = search.attach(name);
    for (const round of [[3, 4], times(12, () => 10), [1]]) {
      search.answer(...round);
      search.advance(3000);
    }
    expect(seen.map(({ verdict }) => verdict)).toEqual(times(15, () => 'accepted'));
    expect(entriesAccepted(seen)).toBe(128);
    expect(search.outcomes).toEqual({ deliveredByUdp: 15 });
  });

  it.each(['gtk-gnutella', 'limewire'])('%s loses its second round under --osqh-strict', (name) => {
    const search = new Search({ secure: true, osqhStrict: true });
    search.attach(name);
    for (const entries of [3, 4]) {
      search.answer(entries);
      search.advance(3000);
    }
    expect(search.outcomes).toEqual({ deliveredByUdp: 1, queryDone: 1 });
  });
});

describe('LimeWire punishes entries beyond its claim', () => {
  it('gets whole hits, and never more entries than it claimed', () => {
    const search = new Search();
    search.offer(30, 30, 15);
    expect(search.claim(50).map(summaryOf)).toEqual(['hit 30', 'hit 15']);
  });

  it('sends the first hit by TCP if not even one fits the claim', () => {
    const search = new Search();
    const [first] = search.answer(60, 70);
    search.advance(500);
    search.takeUdp();
    expect(search.claim(50)).toEqual([]);
    expect(search.upstream.take('hit').map(serialOf)).toEqual([serialOf(first)]);
    expect(search.tcpReasons).toEqual({ claimTooSmall: 1 });
    search.advance(50);
    expect(search.takeSummaries()).toEqual(['LIME/12v2 70']);
  });
});

describe('LimeWire sends each claim twice, 100 ms apart', () => {
  it('delivers once, answers the repeat with nothing while hits wait, and pauses 250 ms', () => {
    const search = new Search();
    search.offer(3);
    search.answer(2);
    for (let copy = 0; copy < 2; copy++) {
      search.datagram(claim(search.muid, 3), QUERIER);
      search.advance(100);
    }
    search.advance(49);
    expect(search.takeSummaries()).toEqual(['hit 3']);
    search.advance(1);
    expect(search.takeSummaries()).toEqual(['LIME/12v2 2']);
  });

  it('keeps the pause when a new round starts with no gathering delay', () => {
    const search = new Search({ osqhDelay: 0 });
    search.offer(3);
    search.claim(3);
    search.answer(2);
    search.advance(49);
    expect(search.takeUdp()).toEqual([]);
    search.advance(1);
    expect(search.takeSummaries()).toEqual(['LIME/12v2 2']);
  });

  it.each([20, 2])('ignores a late copy of a claim of 3 when the next round offers %i', (entries) => {
    const search = new Search();
    search.offer(3);
    search.claim(3);
    search.offer(...times(entries, () => 1));
    expect(search.claim(3)).toEqual([]);
    search.claim(entries);
    expect(search.outcomes).toEqual({ deliveredByUdp: 1 + entries });
  });

  it('ignores a late claim for a round that went by TCP', () => {
    const search = new Search();
    search.offer(3);
    search.core.hits.shortcut.flush();
    search.offer(20);
    search.claim(3);
    expect(search.claim(20).map(summaryOf)).toEqual(['hit 20', 'GTKG/11v1']);
  });

  it('relays by TCP if what looked like a late copy was the only answer', () => {
    const search = new Search();
    search.offer(3);
    search.claim(3);
    search.offer(20);
    search.claim(3);
    search.advance(14_000);
    expect(search.outcomes).toEqual({ deliveredByUdp: 1, relayedByTcp: 1 });
  });

  it("does not take gtk-gnutella's cap of 50 for a late copy", () => {
    const search = new Search();
    search.offer(50);
    search.claim(50);
    search.offer(40, 40);
    expect(search.claim(50).map(summaryOf)).toEqual(['hit 40']);
  });
});

describe('LimeWire never claims the same count twice', () => {
  it('relays the buffer by TCP after three indications, and keeps the query open', () => {
    const search = new Search({ secure: true });
    const seen = search.attach('limewire');
    search.answer(5);
    search.advance(3000);
    const [second] = search.answer(5);
    search.advance(14_499);
    expect(search.upstream.take('hit')).toEqual([]);
    search.advance(1);
    expect(search.upstream.take('hit').map(serialOf)).toEqual([serialOf(second)]);
    expect(search.tcpReasons).toEqual({ countAlreadyClaimed: 1 });
    search.answer(6);
    search.advance(3000);
    expect(entriesAccepted(seen)).toBe(11);
  });

  it('still drops the hits when the unanswered count is a new one', () => {
    const search = new Search();
    search.offer(5);
    search.claim(5);
    search.claim(5);
    search.offer(6);
    search.advance(14_000);
    search.answer(1);
    expect(search.outcomes).toEqual({ deliveredByUdp: 1, unclaimed: 1, queryDone: 1 });
  });
});

describe('who may claim', () => {
  it('takes a claim from any port of the indicated address, and delivers to the indicated port', () => {
    const search = new Search();
    search.offer(1);
    search.datagram(claim(search.muid, 255), { ...QUERIER, port: 1234 });
    expect(search.datagrams.map(({ to }) => to)).toEqual([QUERIER, QUERIER]);
  });

  it('refuses a claim from another address, and one for an unknown query, in silence', () => {
    const search = new Search();
    search.offer(1);
    search.datagram(claim(newGuid(), 255), QUERIER);
    expect(search.claim(0, { from: { ...QUERIER, ip: '203.0.113.78' } })).toEqual([]);
    expect(search.core.hits.shortcut.stats.refusedClaims).toBe(2);
    expect(search.outcomes).toEqual({ buffered: 1 });
  });

  it('takes no claim by TCP', () => {
    const search = new Search({ via: { ip: QUERIER.ip } });
    search.offer(1);
    search.upstream.send(claim(search.muid, 255));
    expect(search.outcomes).toEqual({ buffered: 1 });
    expect(search.drops).toEqual({ unexpected: 1 });
  });

  it('ignores a claim that comes before the indication', () => {
    const search = new Search();
    search.answer(1);
    expect(search.claim(255)).toEqual([]);
  });
});

describe('a buffer outlives', () => {
  it('the link that brought the query', () => {
    const search = new Search();
    search.offer(1);
    search.upstream.close();
    search.answer(2);
    expect(search.claim(255).map(summaryOf)).toEqual(['hit 1', 'hit 2', 'GTKG/11v1']);
  });

  it('its route', () => {
    const search = new Search();
    search.advance(599_000);
    search.offer(1);
    search.advance(1000);
    expect(search.core.routes.size).toBe(0);
    expect(search.claim(255).map(summaryOf)).toEqual(['hit 1', 'GTKG/11v1']);
    expect(search.core.hits.shortcut.active.size).toBe(0);
  });
});

describe("a round for the node's own files is ordinary OOB", () => {
  const sharing = (options) => {
    const search = new Search(options);
    search.core.content = localContent(localFiles(3));
    search.muid = search.ask();
    search.advance(0);
    return search;
  };

  it('has no relay bit, 0 hops and no GTKG/11v1', () => {
    const search = sharing();
    expect([...search.takeUdp()[0].subarray(31)]).toEqual([3, 0x01]);
    expect(search.claim(3).map((sent) => [summaryOf(sent), sent[18]])).toEqual([['hit 3', 0]]);
    expect(search.outcomes).toEqual({});
  });

  it.each([
    [3, true],
    [0, false],
  ])('does not end the query on a claim of %i (strict: %s)', (count, osqhStrict) => {
    const search = sharing({ osqhStrict });
    search.downstream.send(hit(search.muid, { entries: 7 }));
    search.claim(count);
    search.advance(50);
    expect([...search.takeUdp()[0].subarray(31)]).toEqual([7, 0x03]);
    search.answer(1);
    expect(search.outcomes).toEqual({ buffered: 2 });
  });

  it('does not take the hits of others with it when it goes unclaimed', () => {
    const search = sharing();
    search.advance(13_000);
    search.answer(7);
    search.advance(1000);
    expect(search.takeSummaries()).toEqual([...times(3, () => 'LIME/12v2 3'), 'LIME/12v2 7']);
    search.answer(1);
    expect(search.outcomes).toEqual({ buffered: 2 });
  });
});
