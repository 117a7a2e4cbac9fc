// The exchange with a querier whose query has flag 0x0100.
import { describe, expect, it } from 'vitest';
import { seededRandom } from '../../src/base/random.js';
import { settingsFromOptions } from '../../src/settings/load.js';
import { ACKNOWLEDGED_OOB, claim, ggep, hit, packed, payloadOf, serialOf } from '../support/core-messages.js';
import { summaryOf, ttlAndHops } from '../support/core-messages.js';
import { localContent, localFiles, NODE, times } from '../support/core-rig.js';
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
    for (const fragment of fragments) this.datagram(ackOf(fragment), this.querier);
    return fragments;
  }

  acknowledgeFor(ms) {
    return times(ms / 10, () => this.acknowledge(this.fragments(10))).flat();
  }

  sendClaim(count) {
    this.datagram(gta(2, ++this.claims, 1, 1, claim(this.muid, count, { ttl: 9 })), this.querier);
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
    expect(search.takeSummaries()).toEqual(['GTKG/11v1']);
  });

  it('that is never acknowledged goes by TCP, and the query stays open', () => {
    const search = new AcknowledgedSearch();
    const [, second] = search.answer(1, 1);
    search.acknowledge(search.claimAll().slice(0, 1));
    search.advance(5000);
    expect(search.upstream.take('hit').map(serialOf)).toEqual([serialOf(second)]);
    expect(search.tcpReasons).toEqual({ hitUnacknowledged: 1 });
    search.answer(1);
    expect(search.outcomes).toEqual({ deliveredByUdp: 1, relayedByTcp: 1, buffered: 1 });
  });

  it('goes by TCP at once when three in a row were not acknowledged', () => {
    const search = new AcknowledgedSearch();
    search.answer(1, 1, 1);
    search.claimAll();
    search.advance(5000);
    search.answer(1);
    expect(search.tcpReasons).toEqual({ hitUnacknowledged: 3, unreachable: 1 });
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

  it.each([
    ['is firewalled too', {}, true],
    ['knows only a private address', { address: { ip: '192.168.0.2', port: 6346 } }, false],
  ])('of a firewalled responder stays on TCP, the way of its Push, if the node %s', (_, options, isFirewalled) => {
    const search = new AcknowledgedSearch(options);
    search.core.ownAddress.isFirewalled = isFirewalled;
    search.downstream.send(hit(search.muid, { firewalled: true }), hit(search.muid));
    expect([search.tcpReasons, search.outcomes.buffered]).toEqual([{ firewalledResponder: 1 }, 1]);
  });

  it("of a firewalled node's own stays on TCP", () => {
    const search = new AcknowledgedSearch();
    search.core.content = localContent(localFiles(1));
    search.core.reachability.tcp = 'blocked';
    search.core.ownAddress.isFirewalled = true;
    search.ask();
    expect([search.upstream.take('hit').length, search.fragments(25)]).toEqual([1, []]);
  });

  it('of a firewalled responder is diverted, with the node as its push proxy', () => {
    const search = new AcknowledgedSearch();
    search.downstream.send(hit(search.muid, { firewalled: true }));
    expect(messageIn(...search.claimAll()).includes(ggep({ PUSH: packed(NODE) }))).toBe(true);
  });

  it("of the node's own uses the layer too, and goes by TCP when it is not heard", () => {
    const search = new AcknowledgedSearch();
    search.core.content = localContent(localFiles(1));
    search.ask();
    expect(summaryOf(messageIn(...search.fragments(1)))).toBe('LIME/12v2 1');
    search.advance(5000);
    expect(search.upstream.take('hit')).toHaveLength(1);
  });
});

describe('an indication', () => {
  it('that is never acknowledged sends the buffer by TCP, and for five minutes all hits for that querier', () => {
    const search = new AcknowledgedSearch();
    search.answer(1, 1);
    search.advance(5025);
    expect(search.upstream.take('hit')).toHaveLength(2);
    search.takeUdp();
    search.advance(295_000);
    search.downstream.send(hit(search.ask()));
    expect([search.tcpReasons, search.fragments(25)]).toEqual([{ offerUnacknowledged: 2, unreachable: 1 }, []]);
    search.downstream.send(hit(search.ask({ ...QUERIER, ip: '203.0.113.78' })));
    expect(search.fragments(25)).toHaveLength(1);
    search.advance(5000);
    search.downstream.send(hit(search.ask()));
    expect(search.outcomes.buffered).toBe(1);
  });

  it('that is acknowledged and not claimed is a refusal, which ends the query', () => {
    const search = new AcknowledgedSearch();
    search.answer(1, 1);
    expect(search.acknowledgeFor(15_000)).toHaveLength(6);
    search.answer(1);
    expect(search.outcomes).toEqual({ unclaimed: 2, queryDone: 1 });
  });

  it('is no refusal on a path that loses datagrams, since the claims may be lost too', () => {
    const search = new AcknowledgedSearch();
    search.answer(1);
    search.fragments(25);
    search.acknowledgeFor(8000);
    expect(search.tcpReasons).toEqual({ claimLost: 1 });
  });

  it('is repeated under a new number well before gtk-gnutella would repeat a lost claim', () => {
    const search = new AcknowledgedSearch();
    search.answer(1);
    const [first, second] = search.acknowledgeFor(100);
    expect(messageIn(second)).toEqual(messageIn(first));
    expect(fieldsOf(second).sequence).not.toBe(fieldsOf(first).sequence);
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

  function afterProbe(roundTripMs, options = {}) {
    const search = new AcknowledgedSearch({ via, ...options });
    const [probe] = search.takeUdp();
    search.advance(roundTripMs);
    if (probe) search.datagram(gta(0, fieldsOf(probe).sequence, 0, 0), QUERIER);
    search.advance(100);
    search.answer(1, 1);
    return search;
  }

  it('gets all by the shortcut when the round trip is short', () => {
    expect(afterProbe(50).outcomes).toEqual({ buffered: 2 });
  });

  it('gets the first hit by TCP when the shortcut would add a noticeable round trip', () => {
    const search = afterProbe(51);
    expect([search.tcpReasons, search.outcomes.buffered]).toEqual([{ firstHitToNeighbour: 1 }, 1]);
  });

  it('gets it by TCP too while the probe is overdue, and is probed every 2 s at most', () => {
    const search = new AcknowledgedSearch({ via });
    search.advance(60);
    search.ask();
    search.answer(1);
    expect([search.tcpReasons, search.datagrams.length]).toEqual([{ firstHitToNeighbour: 1 }, 1]);
  });

  it('is the only kind that is probed', () => {
    expect(new AcknowledgedSearch({ via: { ...via, ip: '203.0.113.78' } }).datagrams).toEqual([]);
    expect(new AcknowledgedSearch({ via, osqh: false }).datagrams).toEqual([]);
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
