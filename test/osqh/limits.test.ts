import { describe, expect, it } from 'vitest';
import { claim, hit, hitOfLength, nameOf, ping } from '../support/core-messages.js';
import { times } from '../support/core-rig.js';
import { QUERIER, QUERIER6, Search } from '../support/core-search.js';

const KiB = 1024;
const bytesOf = (datagrams) => datagrams.reduce((sum, { bytes }) => sum + bytes.length, 0);
const kibHits = (muid, count) => times(count, () => hitOfLength(muid, KiB));

describe('buffered bytes', () => {
  it('holds 256 KiB for one query, relays the next hit by TCP, and still buffers for other queries', () => {
    const search = new Search();
    search.downstream.send(...kibHits(search.muid, 256));
    expect(search.outcomes).toEqual({ buffered: 256 });
    search.downstream.send(hit(search.muid), hit(search.ask()));
    expect(search.outcomes).toEqual({ buffered: 257, relayedByTcp: 1 });
    expect(search.tcpReasons).toEqual({ queryBufferFull: 1 });
  });

  it('holds the total for all links together, and has room again after a claim', () => {
    const search = new Search({ osqhTotalBuffer: 8 * KiB });
    for (const sent of kibHits(search.muid, 9)) search.ultrapeer().send(sent);
    expect(search.outcomes).toEqual({ buffered: 8, relayedByTcp: 1 });
    expect(search.tcpReasons).toEqual({ totalBufferFull: 1 });
    search.advance(500);
    search.claim(255);
    for (const sent of kibHits(search.muid, 8)) search.ultrapeer().send(sent);
    expect(search.outcomes.buffered).toBe(8);
  });

  it("gives a flooding link half, and neither pushes out nor keeps out the others' hits", () => {
    const search = new Search({ osqhTotalBuffer: 64 * KiB });
    search.answer(1);
    const flooder = search.ultrapeer();
    for (const muid of times(100, () => search.ask({ ip: '203.0.113.200', port: 1 }))) {
      flooder.send(...kibHits(muid, 1));
    }
    expect(flooder.peer.buffered.bytes).toBe(32 * KiB);
    search.offer(2);
    search.claim(255);
    expect(search.outcomes).toEqual({ deliveredByUdp: 2, buffered: 32, relayedByTcp: 68 });
    search.advance(15_000);
    expect(flooder.peer.buffered).toEqual({ messages: 0, bytes: 0 });
  });

  it('counts a tiny hit as a KiB of the total', () => {
    const search = new Search({ osqhTotalBuffer: 2048 * KiB });
    search.answer(...times(1025, () => 1));
    expect(search.outcomes).toEqual({ buffered: 1024, relayedByTcp: 1 });
  });

  it('leaves no timer and no buffer behind', () => {
    const search = new Search();
    const idle = search.clock.pendingTimers;
    search.downstream.send(...times(50, () => hit(search.ask())));
    search.advance(15_000);
    expect(search.clock.pendingTimers).toBe(idle);
    expect(search.core.hits.shortcut.active.size).toBe(0);
  });
});

describe('UDP bytes for each destination', () => {
  it('paces a delivery: 8 KiB at once, then 64 KiB a second', () => {
    const search = new Search();
    search.downstream.send(...kibHits(search.muid, 200));
    search.advance(1000);
    search.takeUdp();
    search.datagram(claim(search.muid, 255), QUERIER);
    expect(bytesOf(search.datagrams)).toBe(8 * KiB);
    search.advance(1000);
    expect(bytesOf(search.datagrams)).toBe(72 * KiB);
    search.advance(2000);
    expect(search.outcomes).toEqual({ deliveredByUdp: 200 });
  });

  it('shares the rate between the ports of an address and the queries that name it', () => {
    const search = new Search({ udpRate: KiB });
    const muids = times(1000, (port) => search.ask({ ip: QUERIER.ip, port: port + 1 }));
    search.downstream.send(...muids.map((muid) => hit(muid)), hit(search.ask({ ip: '203.0.113.78', port: 1 })));
    search.advance(1500);
    const toOthers = search.datagrams.filter(({ to }) => to.ip !== QUERIER.ip);
    expect(toOthers.map(({ at }) => at)).toEqual([500]);
    expect(bytesOf(search.datagrams) - 33).toBe(33 * Math.floor((9 * KiB) / 33));
    // The burst and five seconds of backlog are taken on. The rest goes by TCP.
    expect(search.tcpReasons).toEqual({ udpFailed: 1000 - Math.ceil((13 * KiB) / 33) });
  });

  it('counts an IPv6 /64 as one destination, and drops replies past the rate', () => {
    const search = new Search({ families: [4, 6], querier: QUERIER6 });
    for (let host = 1; host <= 500; host++) search.datagram(ping(), { ip: `2001:db8::${host}`, port: 1 });
    const answered = search.datagrams.length;
    expect(answered).toBe(Math.floor((8 * KiB) / search.datagrams[0].bytes.length));
    expect(search.drops).toEqual({ udpRate: 500 - answered });
    search.datagram(ping(), { ip: '2001:db8:0:1::1', port: 1 });
    expect(search.datagrams).toHaveLength(answered + 1);
  });

  it('lets repeated claims pile up no replies', () => {
    const search = new Search();
    search.offer(1);
    search.claim(255);
    const idle = search.clock.pendingTimers;
    for (let count = 0; count < 3000; count++) search.datagram(claim(search.muid, 255), QUERIER);
    expect(search.clock.pendingTimers).toBe(idle + 1);
    expect(new Set(search.takeUdp().map(nameOf))).toEqual(new Set(['GTKG/11v1']));
  });
});
