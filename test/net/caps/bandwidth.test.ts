import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BandwidthCap, BURST_SECONDS } from '../../../src/base/bandwidth-cap.js';
import { VirtualClock } from '../../../src/base/clock.js';
import { MAX_TURN_WAIT_MS } from '../../../src/net/caps/handshake-turns.js';
import { MAX_CAP_WAIT_MS } from '../../../src/udp/udp-sender.js';
import { EMPTY, hit, nameOf, newGuid, ping, query } from '../../support/core-messages.js';
import { Rig, times } from '../../support/core-rig.js';
import { closeLater, linkTo, openTo, startVirtualNode } from '../../support/node.js';
import { CONNECT, headerBlock, ScriptedPeer } from '../../support/scripted-peer.js';
import { until } from '../../support/wait.js';

const RATE = 16_384;
const SHARES = { links: 1 / 2, hits: 1 / 4, chatter: 1 / 8, handshakes: 1 / 8 };

test('whichever senders want more than there is, they fill the cap, keep to it, and each gets its share', () => {
  const greedy = fc.subarray(Object.keys(SHARES), { minLength: 1 });
  fc.assert(
    fc.property(greedy, fc.integer({ min: 200, max: 2000 }), (senders, size) => {
      const clock = new VirtualClock();
      const cap = new BandwidthCap(clock, { bandwidth: RATE });
      const sent = Object.fromEntries(senders.map((name) => [name, 0]));
      const seconds = 30;
      for (let ms = 0; ms < 1000 * seconds; ms += 5, clock.advance(5)) {
        for (const name of senders) {
          // The links look only once in a round.
          if (name !== 'links')
            while (cap.book(name, size, name === 'hits' ? MAX_CAP_WAIT_MS : 0) !== undefined) sent[name] += size;
          else if (ms % 25 === 0) for (; cap.linksMayWrite; cap.charge(size)) sent.links += size;
        }
        const total = Object.values(sent).reduce((sum, bytes) => sum + bytes);
        if (total > RATE * (ms / 1000 + 2 * BURST_SECONDS) + 4 * size) expect.unreachable(`${total} by ${ms} ms`);
      }
      expect(Object.values(sent).reduce((sum, bytes) => sum + bytes)).toBeGreaterThan(0.98 * RATE * seconds);
      for (const name of senders) expect(sent[name], name).toBeGreaterThan(0.95 * SHARES[name] * RATE * seconds);
    }),
    { numRuns: 20 },
  );
});

/** The bytes that ten seconds of pings draw, with their headers. */
function pingFlood(rig: Rig, addresses: number) {
  for (let count = 0; count < 2000; count++, rig.advance(5))
    rig.datagram(ping({}, { SCP: EMPTY }), { ip: `192.0.2.${1 + (count % addresses)}`, port: 6346 });
  return rig.takeUdp().reduce((sum, { length }) => sum + length + 28, 0);
}

test('the answers to strangers keep to the cap, and follow it when it changes', () => {
  const rig = new Rig();
  const uncapped = pingFlood(rig, 250);
  expect(rig.core.traffic.sent.udp).toBe(uncapped);
  for (const bandwidth of [1024, 2048]) {
    rig.settings.bandwidth = bandwidth;
    expect(pingFlood(rig, 250) / bandwidth).toBeCloseTo(10 + BURST_SECONDS, 0);
  }
  expect(rig.drops.bandwidth).toBeGreaterThan(0);
});

test('a new --udp-rate also holds for an address that has a budget already', () => {
  const rig = new Rig({ udpRate: 1024 });
  const sendFor = (seconds: number) => {
    for (let count = 0; count < 100 * seconds; count++, rig.advance(10))
      rig.core.udp.sendNow(Buffer.alloc(1024), { ip: '192.0.2.1', port: 6346 });
    return rig.takeUdp().length;
  };
  expect(sendFor(10)).toBe(8 + 9);
  rig.settings.udpRate = 50 * 1024;
  expect(sendFor(10)).toBe(8 + 499);
});

test('a spare datagram waits for the hits to its address and for the cap, and is not counted as a drop', () => {
  const rig = new Rig({ bandwidth: RATE });
  const [{ udp, bandwidth }, to] = [rig.core, { ip: '192.0.2.1', port: 6346 }];
  udp.sendPaced(ping(), to, () => undefined);
  expect(udp.sendSpare(ping(), to)).toBe(false);
  rig.advance(1);
  expect(udp.sendSpare(ping(), to)).toBe(true);
  bandwidth.charge(RATE);
  expect(times(100, () => udp.sendSpare(ping(), to)).filter(Boolean)).toHaveLength(21);
  expect(rig.drops).toEqual({});
});

test('callers are answered in turn as the cap has room, and let go when they have waited too long', async () => {
  const node = await startVirtualNode({ bandwidth: 4096 });
  const callers = await Promise.all(times(20, () => openTo(node)));
  for (const { socket } of callers) socket.write(headerBlock(CONNECT, { 'X-Ultrapeer': 'False' }));
  const answered = () => callers.filter(({ socket }) => socket.bytesRead > 0).length;
  await until(() => answered() > 0 && node.network.reception.pendingCount === 20);
  await node.runUntil(() => answered() + node.stats.refusals.bandwidth === 20, 250);
  expect(node.clock.now()).toBeGreaterThanOrEqual(MAX_TURN_WAIT_MS);
  expect(answered()).toBeGreaterThanOrEqual(10);
  expect(answered()).toBeLessThan(20);
});

test('a TLS handshake is counted and charged with all its bytes', async () => {
  const node = await startVirtualNode({ bandwidth: 100_000 });
  let seen = 0;
  const relay = createServer((near) => {
    const far = connect(node.address.port, node.address.ip).on('data', ({ length }) => (seen += length));
    for (const socket of [near, far]) socket.on('error', () => undefined);
    near.pipe(far).pipe(near);
  });
  await once(closeLater(relay).listen(0, '127.0.0.1'), 'listening');
  closeLater(await ScriptedPeer.connect({ ip: '127.0.0.1', port: relay.address().port }, { tls: 'direct' }));
  const counted = await until(() => node.core.traffic.sent.handshakes);
  expect(seen).toBeGreaterThan(1200);
  expect(counted).toBe(seen + 6 * 52);
  const spare = 100_000 * (BURST_SECONDS - 1 / 16) - counted;
  expect([node.core.bandwidth.hasToSpare(spare), node.core.bandwidth.hasToSpare(spare + 1)]).toEqual([true, false]);
});

test('links that a cap holds back go on at once when it is lifted', async () => {
  const node = await startVirtualNode({ bandwidth: 4096 });
  await linkTo(node);
  const [peer] = node.core.peers;
  for (let count = 0; count < 1000; count++) peer.send(ping());
  node.clock.advance(1000);
  expect(peer.link.queuedBytes).toBeGreaterThan(15_000);
  node.core.settings.bandwidth = 0;
  node.clock.advance(50);
  expect(peer.link.queuedBytes).toBe(0);
});

test('a link that closes under a cap delivers its hits and its Bye, and none of its queries', async () => {
  const node = await startVirtualNode({ bandwidth: 4096 });
  const neighbour = await linkTo(node, { headers: { 'Vendor-Message': undefined } });
  const [peer] = node.core.peers;
  for (const message of [query(), hit(newGuid()), query()]) peer.send(message);
  node.core.removePeer(peer, 'operator');
  await neighbour.untilClosed();
  expect(neighbour.received.map(nameOf)).toEqual(['ping', 'hit', 'bye']);
});
