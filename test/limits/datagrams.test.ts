import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { OVERRUN_HOLD_MS } from '../../src/routing/hosts/reachability.js';
import { filler, hitFor, oobQuery } from '../net/support.js';
import { counted, linkTo, openUdp, startVirtualNode } from '../support/node.js';

test('hits stay on TCP while datagrams come faster than they are read, and only then', async () => {
  const node = await startVirtualNode({ osqhDelay: 60_000 });
  const [upstream, responder, udp] = [await linkTo(node), await linkTo(node), await openUdp()];
  const { hits } = node.stats;
  const asked = oobQuery(udp.address);
  upstream.send(asked);
  await node.runUntil(() => responder.all('query')[0]);

  // Long enough for more datagrams than the receive buffer holds.
  async function sendForSixSeconds(datagramsPerTurn: number) {
    for (let turn = 0; turn < 60; turn++) {
      for (let sent = 0; sent < datagramsPerTurn; sent++) udp.send(filler(0), node.address);
      await nextTurn();
      node.clock.advance(100);
    }
  }
  async function wayOfAHit() {
    const [received, buffered] = [hits.received.messages, hits.buffered.messages];
    responder.send(hitFor(asked));
    await node.runUntil(() => hits.received.messages > received, 0);
    return hits.buffered.messages > buffered ? 'udp' : 'tcp';
  }

  await sendForSixSeconds(20);
  expect(await wayOfAHit()).toBe('udp');
  await sendForSixSeconds(40);
  expect(await wayOfAHit()).toBe('tcp');
  expect(counted(hits.tcpReasons)).toEqual({ flushed: 1, udpDown: 1 });
  expect(node.core.reachability.acceptsUnsolicitedUdp).toBe(false);

  for (let turn = 0; turn < 20; turn++) await nextTurn();
  node.clock.advance(OVERRUN_HOLD_MS);
  expect(await wayOfAHit()).toBe('udp');
});
