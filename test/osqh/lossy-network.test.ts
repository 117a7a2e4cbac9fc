import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { randomBelow, seededRandom } from '../../src/base/random.js';
import { ACKNOWLEDGED_OOB, claim, EMPTY, hit, noise, serialOf } from '../support/core-messages.js';
import { times } from '../support/core-rig.js';
import { QUERIER, QUERIER6, Search } from '../support/core-search.js';
import { ackOf, fieldsOf, isGta } from '../support/gta.js';

const rate = fc.oneof(fc.constantFrom(0, 100), fc.integer({ min: 0, max: 100 }), fc.integer({ min: 0, max: 45 }));

const scenarios = fc.record({
  seed: fc.integer(),
  claimer: fc.constantFrom('gtk-gnutella', 'gtk-gnutella-own', 'osqh'),
  querier: fc.constantFrom(QUERIER, QUERIER6),
  secure: fc.boolean(),
  lossOut: rate,
  lossBack: rate,
  repeats: rate,
  reordering: rate,
  jitterMs: fc.constantFrom(50, 500, 8000),
  udpRate: fc.constantFrom(2048, 65_536),
  osqhFirstDelay: fc.constantFrom(0, 5, 500),
});

function run({ seed, claimer, lossOut, lossBack, repeats, reordering, jitterMs, ...options }) {
  const random = seededRandom(seed);
  const chance = (percent) => random.fraction() * 100 < percent;
  const pick = (items) => items[randomBelow(random, items.length)];
  const search = new Search({ ...options, flags: ACKNOWLEDGED_OOB, families: [4, 6], maxRoutes: 100, seed });
  const seen = search.attach(claimer, (deliver, _bytes, isFromNode) => {
    const copies = chance(isFromNode ? lossOut : lossBack) ? 0 : chance(repeats) ? 2 : 1;
    times(copies, () => search.clock.after(20 + (chance(reordering) ? random.fraction() * jitterMs : 0), deliver));
  });
  const muids = times(3, () => search.ask());
  const sent = times(30, () => {
    const padding = noise(pick([0, 0, 300, 1500, 9000]));
    const one = hit(pick(muids), { entries: pick([1, 1, 2, 5, 20, 70]), padding, firewalled: chance(20) });
    search.downstream.send(one);
    search.advance(pick([0, 0, 0, 30, 300, 2000]));
    return serialOf(one);
  });
  search.advance(20_000);
  const byUdp = seen.filter(({ verdict }) => verdict === 'accepted').map(({ bytes }) => serialOf(bytes));
  return { search, sent, byUdp, byTcp: search.upstream.take('hit').map(serialOf) };
}

it('brings an acknowledging querier every hit, whatever share of the datagrams is lost, repeated or reordered', () => {
  const reached = new Set();
  const property = fc.property(scenarios, (scenario) => {
    const { search, sent, byUdp, byTcp } = run(scenario);
    expect([...new Set([...byUdp, ...byTcp])].sort((a, b) => a - b)).toEqual(sent);
    const { deliveredByUdp = 0, relayedByTcp = 0 } = search.outcomes;
    expect([deliveredByUdp + relayedByTcp, relayedByTcp]).toEqual([sent.length, byTcp.length]);
    expect(search.core.stats.hits.acknowledged.messages).toBe(deliveredByUdp);
    expect([search.core.reliable.pending, search.core.hits.shortcut.active.size]).toEqual([0, 0]);
    for (const name of Object.keys({ ...search.outcomes, ...search.tcpReasons })) reached.add(name);
  });
  fc.assert(property, { seed: 2026, numRuns: Number(process.env.PROPERTY_RUNS ?? 300) });
  const ways = ['deliveredByUdp', 'offerUnacknowledged', 'unreachable', 'hitUnacknowledged', 'noClaim', 'passedOver'];
  expect([...reached]).toEqual(expect.arrayContaining(ways));
});

describe('a querier that acknowledges nothing', () => {
  /** Offers hits to so many acknowledging queriers, of which the first `lossy` miss the first copy of their hit. */
  function afterOffers(count, lossy, options = {}) {
    const search = new Search(options);
    times(count, (index) => {
      const querier = { ip: `203.0.113.${100 + index}`, port: 6346 };
      const muid = search.ask(querier, search.upstream, { flags: ACKNOWLEDGED_OOB });
      search.downstream.send(hit(muid));
      search.advance(500);
      search.datagram(claim(muid, 1), querier);
      search.advance(index < lossy ? 60 : 0);
      const copy = search.datagrams.findLast(
        ({ bytes, to }) => to.ip === querier.ip && isGta(bytes) && fieldsOf(bytes).count,
      );
      search.datagram(ackOf(copy.bytes), querier);
    });
    search.advance(1000);
    search.answer(1);
    return search;
  }

  it('gets its hits by TCP while over 2% is lost toward many addresses, and by UDP again after that', () => {
    const search = afterOffers(40, 4);
    expect(search.core.reliable.lossMeter.reading.loss).toBeCloseTo(0.051, 3);
    expect(search.tcpReasons.udpLossy).toBe(1);
    search.advance(300_000);
    search.answer(1);
    expect(search.outcomes.buffered).toBe(1);
  });

  it.each([
    ['the loss is toward a few addresses', 3, 3],
    ['it is below 2%', 120, 4],
  ])('still gets them by UDP if %s', (_, count, lossy) => {
    expect(afterOffers(count, lossy).outcomes.buffered).toBe(1);
  });

  it("gets a firewalled responder's hit by TCP", () => {
    const search = new Search();
    search.downstream.send(hit(search.muid, { firewalled: true }));
    expect(search.tcpReasons).toEqual({ firewalledResponder: 1 });
  });

  it('gets all by TCP if it asks as LimeWire does, with GGEP SO and no OOB flag', () => {
    const search = new Search({ flags: 0x8000, fields: { SO: EMPTY } });
    expect([search.offer(1), search.tcpReasons]).toEqual([[], { oobV3Only: 1 }]);
  });
});
