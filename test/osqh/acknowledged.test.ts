// The exchange with a querier whose query has flag 0x0100.
import { describe, expect, it } from 'vitest';
import { seededRandom } from '../../src/base/random.js';
import { settingsFromOptions } from '../../src/settings/load.js';
import { ACKNOWLEDGED_OOB, claim, hit, newGuid, OOB, payloadOf } from '../support/core-messages.js';
import { summaryOf, ttlAndHops } from '../support/core-messages.js';
import { localContent, localFiles, times } from '../support/core-rig.js';
import { QUERIER, Search } from '../support/core-search.js';
import { ackOf, fieldsOf, gta, isGta, messageIn } from '../support/gta.js';

/** The querier's end, played by hand, against a node with the default delays. */
class AcknowledgedSearch extends Search {
  claims = 0;

  constructor(options = {}) {
    super({ flags: ACKNOWLEDGED_OOB, osqhFirstDelay: settingsFromOptions({}).osqhFirstDelay, ...options });
  }

  /** The fragments that leave in that time. */
  fragments(ms = 0) {
    this.advance(ms);
    return this.takeUdp().filter((datagram) => isGta(datagram) && fieldsOf(datagram).count > 0);
  }

  acknowledge(fragments) {
    for (const fragment of fragments) if (fieldsOf(fragment).flags & 2) this.datagram(ackOf(fragment), this.querier);
    return fragments;
  }

  acknowledgeFor(ms) {
    return times(ms / 10, () => this.acknowledge(this.fragments(10))).flat();
  }

  sendClaim(count) {
    const sent = gta(2, ++this.claims, 1, 1, claim(this.muid, count, { ttl: 9 }));
    this.datagram(sent, this.querier);
    return sent;
  }

  /** Takes the offer of what is buffered, and returns the fragments of the hits. */
  claimAll(ms = 25) {
    this.acknowledge(this.fragments(ms));
    this.sendClaim(255);
    return this.fragments(20);
  }

  large(length) {
    const padding = seededRandom(length).bytes(length - hit(this.muid).length);
    return hit(this.muid, { padding: padding.map((byte) => byte & 0x7f) });
  }
}

describe('a hit', () => {
  it('is offered within 25 ms, and stays buffered until it is acknowledged', () => {
    const search = new AcknowledgedSearch();
    const [sent] = search.answer(3);
    const indications = search.acknowledge(search.fragments(25));
    expect(summaryOf(messageIn(...indications))).toBe('LIME/12v2 3');
    search.sendClaim(3);
    const [ack, fragment] = search.takeUdp();
    expect(ack).toEqual(gta(0, 1, 1, 0));
    expect([payloadOf(messageIn(fragment)), ttlAndHops(messageIn(fragment))]).toEqual([payloadOf(sent), [1, 2]]);
    expect(search.outcomes).toEqual({ buffered: 1 });
    search.acknowledge([fragment]);
    expect(search.outcomes).toEqual({ deliveredByUdp: 1 });
    expect(search.core.stats.hits.acknowledged).toEqual({ messages: 1, bytes: sent.length });
    search.advance(60_000);
    expect(search.takeUdp()).toEqual([]);
  });

  it('takes five datagrams, and udpWireBytes counts them all with their headers', () => {
    const search = new AcknowledgedSearch();
    search.answer(1);
    search.advance(25);
    const claimed = search.sendClaim(1);
    const sent = search.takeUdp();
    const [indication, , fragment] = sent;
    search.acknowledge([fragment]);
    const all = [...sent, claimed, ackOf(fragment)];
    expect([all.length, fieldsOf(indication).flags, search.fragments(60_000)]).toEqual([5, 0, []]);
    expect(search.core.hits.shortcut.stats.udpWireBytes).toBe(Buffer.concat(all).length + 5 * 28);
  });

  it('that waits for its acknowledgement does not hold up the next round', () => {
    const search = new AcknowledgedSearch({ osqhDelay: 10 });
    search.answer(1);
    search.claimAll();
    search.answer(2);
    expect(search.fragments(10).map((fragment) => summaryOf(messageIn(fragment)))).toEqual(['LIME/12v2 2']);
  });

  it('that waits for its acknowledgement goes by TCP when the node stops', () => {
    const search = new AcknowledgedSearch();
    search.answer(1);
    search.claimAll();
    search.core.stop();
    expect([search.tcpReasons, search.fragments(60_000)]).toEqual([{ flushed: 1 }, []]);
  });

  it.each([9000, 16_384])('of %i bytes takes the shortcut, in datagrams of at most 1,200', (length) => {
    const search = new AcknowledgedSearch();
    const sent = search.large(length);
    search.downstream.send(sent);
    const fragments = [...search.acknowledge(search.claimAll()), ...search.acknowledgeFor(200)];
    expect(Math.max(...fragments.map((fragment) => fragment.length))).toBe(1200);
    expect(payloadOf(messageIn(...fragments))).toEqual(payloadOf(sent));
    expect(search.outcomes).toEqual({ deliveredByUdp: 1 });
  });

  it('stays on TCP if the token would take it past what gtk-gnutella passes on', () => {
    const search = new AcknowledgedSearch({ secure: true });
    search.downstream.send(search.large(23 + 16_384));
    expect(search.tcpReasons).toEqual({ tooLarge: 1 });
  });

  it('goes in fragments no larger than --osqh-max-datagram', () => {
    const search = new AcknowledgedSearch({ osqhMaxDatagram: 512 });
    search.downstream.send(search.large(3000));
    expect(Math.max(...search.claimAll().map((fragment) => fragment.length))).toBe(512);
  });

  it("of a firewalled node's own stays on TCP", () => {
    const search = new AcknowledgedSearch();
    search.core.content = localContent(localFiles(1));
    search.core.reachability.tcp = 'blocked';
    search.core.ownAddress.isFirewalled = true;
    search.ask();
    expect([search.upstream.take('hit').length, search.fragments(25)]).toEqual([1, []]);
  });

  it("of the node's own uses the layer too, and goes by TCP when it is not heard", () => {
    const search = new AcknowledgedSearch();
    search.core.content = localContent(localFiles(1));
    search.ask();
    expect(summaryOf(messageIn(...search.fragments(1)))).toBe('LIME/12v2 1');
    search.advance(999);
    expect([search.upstream.take('hit').length, search.core.hits.shortcut.stats.udpWireBytes]).toEqual([1, 0]);
  });
});

describe('the deadline', () => {
  /** How long after its arrival the hit goes by TCP. */
  function waitOf(search, act = () => undefined) {
    const since = search.clock.now();
    search.answer(1);
    act(search);
    while (search.upstream.take('hit').length === 0) search.advance(1);
    return search.clock.now() - since;
  }

  it.each([
    ['offerUnacknowledged', 'nothing is answered', () => undefined],
    ['noClaim', 'the indications are acknowledged and not claimed', (search) => search.acknowledgeFor(900)],
    ['hitUnacknowledged', 'the hit is claimed and not acknowledged', (search) => search.claimAll()],
    ['hitUnacknowledged', 'the claim comes at the last moment', (search) => search.claimAll(970)],
  ])("sends a hit by TCP after 1 s, as %s, when %s, and the query's later hits at once", (reason, _, act) => {
    const search = new AcknowledgedSearch();
    expect(waitOf(search, act)).toBe(1000);
    search.advance(400_000);
    expect([waitOf(search), search.tcpReasons]).toEqual([0, { [reason]: 1, passedOver: 1 }]);
  });

  it.each([
    [{ osqhDeadline: '300ms' }, 300],
    [{ osqhDelay: '500ms' }, 1500],
    [{ osqhDelay: '3s', osqhFirstDelay: '5ms' }, 4000],
    [{ osqhFirstDelay: '2s' }, 3000],
  ])('with %o is %i ms', (options, expected) => {
    expect(waitOf(new AcknowledgedSearch(settingsFromOptions(options)))).toBe(expected);
  });

  it.each([
    [1, 1000],
    [2, 900],
  ])('for a hit that comes with %i hops is %i ms, so that two waits stay under 2 s', (hops, expected) => {
    const search = new AcknowledgedSearch();
    search.link('ultrapeer', { osqh: false }).send(hit(search.muid, { hops }));
    expect([expected - 1, 1].map((ms) => (search.advance(ms), search.upstream.take('hit').length))).toEqual([0, 1]);
  });

  it('is risked under --bandwidth only for as many hits as could be sent twice at once', () => {
    const search = new AcknowledgedSearch({ bandwidth: 16_384 });
    times(5, () => search.downstream.send(search.large(1000)));
    expect([search.outcomes.buffered, search.tcpReasons]).toEqual([3, { bandwidth: 2 }]);
  });

  it('is cut short when the quota is used up, and the hit leaves before the Bye', () => {
    const search = new AcknowledgedSearch();
    search.answer(1);
    search.core.bandwidth.isShut = true;
    search.core.leave('quota');
    expect([search.upstream.take('hit').length, search.tcpReasons]).toEqual([1, { flushed: 1 }]);
  });

  it('runs from the arrival of each hit, and spares those that were acknowledged', () => {
    const search = new AcknowledgedSearch();
    search.answer(1);
    const fragments = search.claimAll();
    search.advance(300);
    expect(waitOf(search, () => search.acknowledge(fragments))).toBe(1000);
    expect(search.outcomes).toEqual({ deliveredByUdp: 1, relayedByTcp: 1 });
  });

  it("holds for hits behind --udp-rate, and the querier's next search still takes the shortcut", () => {
    const search = new AcknowledgedSearch({ udpRate: 2048 });
    search.downstream.send(...times(45, (index) => search.large(1000 + index)));
    search.acknowledge(search.claimAll());
    search.acknowledgeFor(960);
    const { deliveredByUdp, relayedByTcp } = search.outcomes;
    expect([deliveredByUdp > 5, deliveredByUdp + relayedByTcp]).toEqual([true, 45]);
    search.downstream.send(hit(search.ask()));
    expect(search.outcomes.buffered).toBe(1);
  });

  it('is not waited for when the system refuses a datagram', () => {
    const search = new AcknowledgedSearch();
    search.transmit = (_bytes, _to, done) => done(false);
    expect([waitOf(search), search.tcpReasons]).toEqual([5, { udpFailed: 1 }]);
  });

  it('shortens the gathering of later rounds on a slow path, so that they still end in time', () => {
    const search = new AcknowledgedSearch();
    search.attach('gtk-gnutella', (deliver) => search.clock.after(175, deliver));
    times(3, () => (search.answer(1), search.advance(2000)));
    expect(search.outcomes).toEqual({ deliveredByUdp: 3 });
  });
});

describe('a claim', () => {
  function claiming(count) {
    const search = new AcknowledgedSearch();
    search.answer(10, 10, 10);
    search.advance(25);
    search.sendClaim(count);
    search.acknowledge(search.fragments());
    search.answer(1);
    return search;
  }

  it('of zero drops the hits, and ends the query', () => {
    expect(claiming(0).outcomes).toEqual({ declined: 3, queryDone: 1 });
  });

  it.each([
    [1, 3],
    [29, 1],
  ])('of %i, which is fewer, sends the other %i hits by TCP at once, and later ones too', (count, claimTooSmall) => {
    expect(claiming(count).tcpReasons).toEqual({ claimTooSmall, passedOver: 1 });
  });

  it('of all keeps the shortcut open', () => {
    expect(claiming(30).outcomes).toEqual({ deliveredByUdp: 3, buffered: 1 });
  });
});

describe("a firewalled responder's hit", () => {
  it('stays on TCP, also after earlier ones, which may not have arrived yet', () => {
    const [search, guid] = [new AcknowledgedSearch(), newGuid()];
    for (const waitMs of [0, 1000, 5000, 60_000]) {
      search.advance(waitMs);
      search.downstream.send(hit(search.muid, { guid, firewalled: true }));
      expect(search.upstream.take('hit')).toHaveLength(1);
    }
    expect(search.tcpReasons).toEqual({ firewalledResponder: 4 });
  });

  it('is known by its private address too', () => {
    const search = new AcknowledgedSearch();
    search.downstream.send(hit(search.muid, { responder: { ip: '192.168.1.7', port: 6346 } }));
    expect(search.tcpReasons).toEqual({ firewalledResponder: 1 });
  });
});

describe('the wait is paid once', () => {
  it.each([
    ['an ultrapeer that advertises OSQH', 'ultrapeer', true, 1, { decidedEarlier: 1 }],
    ['an ultrapeer that does not', 'ultrapeer', false, 3, {}],
    ['a leaf that advertises it', 'leaf', true, 0, {}],
    ['so far away that it may have waited twice', 'ultrapeer', false, 4, { manyHops: 1 }],
  ])('by a hit from %s', (_, role, osqh, hops, reasons) => {
    const search = new AcknowledgedSearch();
    search.link(role, { osqh }).send(hit(search.muid, { hops }));
    expect(search.tcpReasons).toEqual(reasons);
  });

  it("unless the query's link has closed, which leaves only UDP", () => {
    const search = new AcknowledgedSearch();
    search.upstream.close();
    search.ultrapeer({ osqh: true }).send(hit(search.muid));
    expect(search.outcomes).toEqual({ buffered: 1 });
  });
});

describe('an indication', () => {
  it('that is never acknowledged sends the buffer by TCP, and for five minutes all hits for that querier', () => {
    const search = new AcknowledgedSearch();
    search.answer(1, 1);
    search.advance(1000);
    expect(search.upstream.take('hit')).toHaveLength(2);
    search.advance(295_000);
    search.takeUdp();
    search.downstream.send(hit(search.ask()));
    expect([search.tcpReasons, search.fragments(25)]).toEqual([{ offerUnacknowledged: 2, unreachable: 1 }, []]);
    search.downstream.send(hit(search.ask({ ...QUERIER, ip: '203.0.113.78' })));
    expect(search.fragments(25)).toHaveLength(1);
    search.advance(5000);
    search.downstream.send(hit(search.ask()));
    expect(search.outcomes.buffered).toBe(1);
  });

  it('that is acknowledged after the deadline shows that the querier is in reach', () => {
    const search = new AcknowledgedSearch();
    search.answer(1);
    search.advance(1000);
    search.acknowledgeFor(1000);
    search.downstream.send(hit(search.ask()));
    expect(search.outcomes).toEqual({ relayedByTcp: 1, buffered: 1 });
  });

  it('is sent three times, under new numbers, since each draws a new claim', () => {
    const search = new AcknowledgedSearch();
    search.answer(1);
    const sent = search.acknowledgeFor(15_000);
    expect(sent.map((fragment) => summaryOf(messageIn(fragment)))).toEqual(times(3, () => 'LIME/12v2 1'));
    expect(new Set(sent.map((fragment) => fieldsOf(fragment).sequence)).size).toBe(3);
  });

  it('needs no acknowledgement once it is claimed', () => {
    const search = new AcknowledgedSearch();
    search.answer(1);
    search.fragments(25);
    search.sendClaim(1);
    search.acknowledge(search.fragments());
    expect([search.fragments(60_000), search.outcomes]).toEqual([[], { deliveredByUdp: 1 }]);
  });

  it('is plain under --osqh-strict', () => {
    expect(new AcknowledgedSearch({ osqhStrict: true }).offer(1)).toEqual(['LIME/12v2 1']);
  });
});

describe('a querier that is a neighbour', () => {
  const via = { ip: QUERIER.ip, listenPort: QUERIER.port };

  it("gets every hit by TCP, the node's own too, and no datagram", () => {
    const search = new AcknowledgedSearch({ via });
    search.core.content = localContent(localFiles(1));
    search.ask();
    search.answer(1, 1);
    expect([search.upstream.take('hit').length, search.tcpReasons]).toEqual([3, { neighbour: 2 }]);
    expect(search.fragments(5000)).toEqual([]);
  });

  it('gets them by the shortcut while its link is backed up', () => {
    const search = new AcknowledgedSearch({ via });
    for (const queuedBytes of [65_535, 65_536, 0]) {
      Object.assign(search.upstream.peer.link, { queuedBytes });
      search.answer(1);
    }
    expect([search.tcpReasons, search.outcomes.buffered]).toEqual([{ neighbour: 2 }, 1]);
  });

  it.each([
    ['another port of the same address', { via: { ...via, listenPort: 1234 } }],
    ['--osqh-strict', { via, osqhStrict: true }],
    ['the plain exchange', { via, flags: OOB }],
  ])('is not looked for in %s', (_, options) => {
    const search = new AcknowledgedSearch(options);
    search.answer(1);
    expect(search.outcomes).toEqual({ buffered: 1 });
  });
});

describe('the delay', () => {
  const offerTimes = (options) => {
    const search = new AcknowledgedSearch(settingsFromOptions(options));
    return times(2, () => {
      const since = search.clock.now();
      search.answer(1);
      while (search.datagrams.length === 0) search.advance(1);
      const waitedMs = search.clock.now() - since;
      search.acknowledge(search.claimAll(0));
      search.takeUdp();
      return waitedMs;
    });
  };

  it.each([
    [{}, [5, 500]],
    [{ osqhDelay: '500ms' }, [500, 500]],
    [{ osqhFirstDelay: '20ms', osqhDelay: '1s' }, [20, 1000]],
  ])('with %o is %o for the first and the second round', (options, expected) => {
    expect(offerTimes(options)).toEqual(expected);
  });
});

it('reads a plain claim as one, though its MUID starts with GTA', () => {
  const search = new Search({ querier: { ip: '71.84.65.2', port: 6346 } });
  expect(isGta(search.muid)).toBe(true);
  search.offer(1);
  expect(search.claim(1).map(summaryOf)).toEqual(['hit 1', 'GTKG/11v1']);
});
