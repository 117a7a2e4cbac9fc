import { randomBytes } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { constants, deflateSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { STALL_MS, WRITE_PROFILES } from '../../src/net/link/link-writer.js';
import { LINGER_MS } from '../../src/net/link/socket-link.js';
import { muidOf } from '../../src/wire/message.js';
import { encodePing } from '../../src/wire/ping-pong.js';
import { encodeClaim } from '../../src/wire/vendor.js';
import { exchange, filler, forward, hitFor, oobQuery, query } from '../net/support.js';
import { counted, linkTo, openTo, openUdp, startNode, startVirtualNode } from '../support/node.js';
import { CONNECT, headerBlock, newMuid, OK } from '../support/scripted-peer.js';
import { until } from '../support/wait.js';

const CLAIM = { count: 255, token: undefined, acceptsCompression: false };

describe('a peer that stops reading', () => {
  /** Returns once the kernel's buffers and the send queue are full of hits. */
  async function clogged() {
    const node = await startVirtualNode();
    const deaf = await linkTo(node);
    deaf.socket.pause();
    const peer = node.core.peers[0]!;
    const hit = hitFor(query(), { xml: randomBytes(4000) });
    let sent = 0;
    for (let refusedInARow = 0; refusedInARow < 50; refusedInARow++) {
      for (; peer.send(hit); sent++) refusedInARow = 0;
      await nextTurn();
      node.clock.advance(10);
    }
    /** Lets time pass while the peer still talks, so that the link is not idle. */
    const wait = (ms: number) => {
      for (let passed = 0; passed < ms; passed += 1000) {
        node.core.receive(peer, filler(0));
        node.clock.advance(1000);
      }
    };
    return { node, deaf, peer, sent, wait };
  }

  test('loses queries, then hits, and holds up nobody else', async () => {
    const node = await startNode();
    const [deaf, responder, other] = [await linkTo(node), await linkTo(node), await linkTo(node)];
    const hit = hitFor(await forward(query(), deaf, responder), { xml: randomBytes(60_000) });
    deaf.socket.pause();
    await until(() => (responder.send(hit, hit, hit, hit), node.stats.hits.outcomes.sendQueueFull.messages > 0));
    expect(node.core.peers[0]!.link!.queuedBytes).toBeLessThan(WRITE_PROFILES.ultrapeer.queueBytes + 2 * hit.length);
    await exchange(other, responder);
    expect(node.stats.drops.sendQueueFull).toBe(1);
  });

  test('gets all that was queued if it reads again in time', async () => {
    const { node, deaf, sent, wait } = await clogged();
    wait(STALL_MS - 10_000);
    deaf.socket.resume();
    await node.runUntil(() => deaf.all('queryHit').length === sent, 10);
    wait(STALL_MS);
    expect(counted(node.stats.closes)).toEqual({});
  });

  test('is closed in the end, and its socket is let go', async () => {
    const { node, wait } = await clogged();
    wait(STALL_MS);
    expect(counted(node.stats.closes)).toEqual({ stalled: 1 });
    node.clock.advance(LINGER_MS);
    await node.network.close();
  });

  test('is closed once it has missed a control message, even if it then reads again', async () => {
    const { node, deaf, peer } = await clogged();
    while (peer.send(encodePing({ muid: newMuid() })));
    const queued = peer.link!.queuedBytes!;
    deaf.socket.resume();
    await until(() => peer.link!.queuedBytes! < queued);
    node.clock.advance(0);
    expect(counted(node.stats.closes)).toEqual({ stalled: 1 });
  });
});

describe('a reset', () => {
  test.for([{}, { deflate: true }, { tls: 'direct' }] as const)(
    'in mid-message on a link with %o costs that link alone',
    async (options) => {
      const node = await startNode();
      const peer = await openTo(node);
      const plain = peer.socket;
      await peer.offer(options);
      const other = await linkTo(node);
      const before = node.stats.socketBytes.read;
      const half = query().subarray(0, 30);
      peer.socket.write('deflate' in options ? deflateSync(half, { finishFlush: constants.Z_SYNC_FLUSH }) : half);
      await until(() => node.stats.socketBytes.read > before);
      plain.resetAndDestroy();
      await until(() => node.core.peers.length === 1);
      await other.sync();
      expect(other.all('query')).toEqual([]);
      expect(Object.values(counted(node.stats.closes))).toEqual([1]);
    },
  );

  test('at any step of a handshake leaves nothing behind', async () => {
    const node = await startNode();
    const steps = [
      '',
      'GNU',
      `${CONNECT}\r\n`,
      headerBlock(CONNECT),
      headerBlock(CONNECT) + headerBlock(OK),
      'GET /',
      '\x16\x03',
    ];
    for (const bytes of steps) {
      const { socket } = await openTo(node);
      await new Promise((resolve) => socket.write(bytes, resolve));
      await nextTurn();
      socket.resetAndDestroy();
    }
    await (await linkTo(node)).sync();
    await until(() => node.network.reception.pendingCount === 0 && node.core.peers.length === 1);
  });
});

describe('a half-close', () => {
  test('after a burst loses none of it, and its answers still come', async () => {
    const node = await startNode();
    const [peer, other] = [await linkTo(node), await linkTo(node)];
    const [last, ping] = [query(), encodePing({ muid: newMuid() })];
    peer.socket.end(Buffer.concat([...Array(20).fill(filler(60_000)), last, ping, query().subarray(0, 30)]));
    await other.take('query', last);
    await peer.take('pong', ping);
    await peer.untilClosed();
    expect(counted(node.stats.closes)).toEqual({ closedByPeer: 1 });
  });

  test('in the middle of a handshake is counted at once', async () => {
    const node = await startVirtualNode();
    for (const bytes of ['', 'GNU', headerBlock(CONNECT)]) (await openTo(node)).socket.end(bytes);
    await until(() => node.stats.refusals.closedEarly === 3 && node.network.reception.pendingCount === 0);
  });

  test('of ours that the peer never answers does not hold up the shutdown', async () => {
    const node = await startVirtualNode();
    const peer = await linkTo(node);
    peer.socket.allowHalfOpen = true;
    let closed = false;
    void node.network.close().then(() => (closed = true));
    await until(() => peer.socket.readableEnded);
    expect(closed).toBe(false);
    node.clock.advance(LINGER_MS);
    await until(() => closed);
  });
});

describe('buffered hits', () => {
  test('can still be claimed after the link of their query has closed', async () => {
    const node = await startNode({ osqhDelay: 0, osqhRetry: 60_000 });
    const [upstream, responder, querier] = [await linkTo(node), await linkTo(node), await openUdp()];
    const asked = await forward(oobQuery(querier.address), upstream, responder);
    responder.send(hitFor(asked));
    await querier.take('indication');
    upstream.socket.resetAndDestroy();
    await until(() => node.core.peers.length === 1);
    querier.send(encodeClaim(muidOf(asked), CLAIM), node.address);
    await querier.take('queryHit', asked);
    await until(() => node.stats.hits.outcomes.deliveredByUdp.messages === 1);
  });

  test('go by TCP when the system refuses the datagram', async () => {
    const node = await startNode({ osqhDelay: 0 });
    const [upstream, responder] = [await linkTo(node), await linkTo(node)];
    // Linux refuses to send to loopback's broadcast address.
    const asked = await forward(oobQuery({ ip: '127.255.255.255', port: 9 }), upstream, responder);
    await forward(hitFor(asked), responder, upstream);
    expect(counted(node.stats.hits.tcpReasons)).toEqual({ udpFailed: 1 });
    expect(counted(node.stats.drops)).toEqual({ udpSendError: 1 });
  });

  test('are dropped when nobody listens at the address, and UDP works on', async () => {
    const node = await startNode({ osqhDelay: 0, osqhRetry: 10 });
    const [upstream, responder, udp] = [await linkTo(node), await linkTo(node), await openUdp()];
    responder.send(hitFor(await forward(oobQuery({ ip: '127.0.0.200', port: udp.address.port }), upstream, responder)));
    await until(() => node.stats.hits.outcomes.unclaimed.messages === 1);
    udp.send(encodePing({ muid: newMuid() }), node.address);
    await udp.take('pong');
  });
});
