import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { BYTES_PER_TURN } from '../../../src/net/link/link-reader.js';
import { SendQueue } from '../../../src/net/link/send-queue.js';
import { CLOSE_WHEN_SILENT_MS } from '../../../src/routing/links/keep-alive.js';
import { encodeBye } from '../../../src/wire/bye.js';
import { kindOf } from '../../../src/wire/message.js';
import { encodePing } from '../../../src/wire/ping-pong.js';
import { counted, linkTo, startNode, startVirtualNode } from '../../support/node.js';
import { newMuid } from '../../support/scripted-peer.js';
import { until } from '../../support/wait.js';
import { filler, hitFor, query } from '../support.js';

const bigHit = () => hitFor(query(), { xml: randomBytes(4000) });

describe('a send queue', () => {
  test('refuses queries first, then hits, and control messages last', () => {
    const queue = new SendQueue(100_000);
    const roomFor = (bytes: number) =>
      (['bulk', 'answer', 'control'] as const).filter((kind) => queue.hasRoomFor(bytes, kind));
    expect(roomFor(25_000)).toEqual(['bulk', 'answer', 'control']);
    expect(roomFor(25_001)).toEqual(['answer', 'control']);
    expect(roomFor(100_000)).toEqual(['answer', 'control']);
    expect(roomFor(100_001)).toEqual(['control']);
    expect(roomFor(165_537)).toEqual([]);
  });

  test('lets control messages and hits overtake queries, and nothing follow a Bye', async () => {
    const node = await startVirtualNode();
    const neighbour = await linkTo(node, { headers: { 'Vendor-Message': undefined } });
    await node.runUntil(() => neighbour.received.pop());
    const peer = node.core.peers[0]!;
    for (const message of [query(), hitFor(query()), query(), encodePing({ muid: newMuid() })]) peer.send(message);
    node.core.removePeer(peer, 'operator');
    await neighbour.untilClosed();
    expect(neighbour.received.map(kindOf)).toEqual(['ping', 'queryHit', 'query', 'query', 'bye']);
  });
});

test('--bandwidth caps all links together, and they share it', async () => {
  const bandwidth = 40_000;
  const node = await startVirtualNode({ bandwidth });
  const neighbours = [await linkTo(node), await linkTo(node)];
  for (const peer of node.core.peers) while (peer.send(bigHit()));
  node.clock.advance(10_000);

  const { written } = node.stats.socketBytes;
  expect(written).toBeGreaterThanOrEqual(10 * bandwidth);
  // A quarter of a second to start with, and one batch that goes into debt.
  expect(written).toBeLessThan(10.25 * bandwidth + 21_000);
  const bytesAt = () => neighbours.map(({ received }) => Buffer.concat(received).length);
  await until(() => bytesAt()[0]! + bytesAt()[1]! === written);
  for (const bytes of bytesAt()) expect(bytes / written).toBeCloseTo(0.5, 1);
});

test('a silent link is pinged, and then closed with a Bye', async () => {
  const node = await startVirtualNode();
  const [silent, talking] = [await linkTo(node, { role: 'leaf' }), await linkTo(node, { role: 'leaf' })];
  silent.answersPings = talking.answersPings = false;
  node.clock.advance(CLOSE_WHEN_SILENT_MS - 1);
  expect(node.core.leaves.size).toBe(2);
  talking.send(filler(0));
  await until(() => node.stats.drops.unknownType === 1);
  node.clock.advance(1);
  expect((await silent.bye()).code).toBe(405);
  expect(silent.all('ping')).toHaveLength(4);
  expect(node.core.leaves.size).toBe(1);
});

test('a Bye ends the link, and its reason reaches the log as plain text', async () => {
  const node = await startNode();
  const peer = await linkTo(node);
  peer.send(encodeBye(newMuid(), { code: 200, reason: 'Gone\x1b[2J' }), query());
  await peer.untilClosed();
  expect(counted(node.stats.closes)).toEqual({ bye: 1 });
  expect(node.stats.tcpIn.query.messages).toBe(0);
  expect(node.logged.lines.at(-1)).toMatchObject({ message: 'link down', detail: '200 Gone\\x1b[2J' });
});

test.for([undefined, 'direct'] as const)(
  'links that wait for their turn keep their own bytes (TLS: %s)',
  async (tls) => {
    const node = await startNode();
    const peers = [await linkTo(node, { tls }), await linkTo(node, { tls })];
    const count = Math.ceil((20 * BYTES_PER_TURN) / 1000);
    for (const [at, peer] of peers.entries()) {
      await peer.sync();
      peer.send(...Array.from({ length: count }, () => filler(1000 + at)));
    }
    await until(() => node.stats.drops.unknownType === 2 * count);
    expect(node.core.peers).toHaveLength(2);
  },
);
