import { Socket } from 'node:net';
import { describe, expect, test } from 'vitest';
import { HANDSHAKE_TIMEOUT_MS } from '../../src/net/handshake/handshake.js';
import { HTTP_HEADER_TIMEOUT_MS, MAX_HTTP_HEADER_BYTES } from '../../src/net/http/http-service.js';
import { PENDING_LIMITS } from '../../src/net/handshake/reception.js';
import { SocketPool } from '../../src/net/sockets/socket-pool.js';
import { MAX_HANDSHAKE_BYTES } from '../../src/wire/handshake.js';
import { counted, linkTo, listen, openTo, startNode, startVirtualNode } from '../support/node.js';
import { CONNECT, headerBlock, OK } from '../support/scripted-peer.js';
import { until } from '../support/wait.js';

function blockOfSize(firstLine: string, bytes: number) {
  return headerBlock(firstLine, { Padding: 'x'.repeat(bytes - headerBlock(firstLine, { Padding: '' }).length) });
}

describe('the size of a handshake', () => {
  test.for([
    [0, 0, {}],
    [1, 0, { handshakeTooLarge: 1 }],
    [0, 1, { handshakeTooLarge: 1 }],
  ] as const)('with the first step %i and the last %i bytes over the limit', async ([first, last, refusals]) => {
    const node = await startNode();
    const peer = await openTo(node);
    peer.socket.write(blockOfSize(CONNECT, MAX_HANDSHAKE_BYTES + first) + blockOfSize(OK, MAX_HANDSHAKE_BYTES + last));
    peer.socket.resume();
    await until(() => peer.closed || node.core.peers[0]);
    expect(counted(node.stats.refusals)).toEqual(refusals);
  });

  test('is limited in the reply of a host that we dial', async () => {
    const [node, host] = [await startNode(), await listen()];
    const refused = node.connect(host.host);
    (await host.next()).socket.write(blockOfSize(OK, MAX_HANDSHAKE_BYTES + 1));
    await expect(refused).rejects.toMatchObject({ reason: 'handshakeTooLarge' });
    const linked = node.connect(host.host);
    (await host.next()).socket.write(blockOfSize(OK, MAX_HANDSHAKE_BYTES));
    await linked;
  });
});

describe('the time for a handshake', () => {
  test('ends those that are not done, whichever step they are in, and no other', async () => {
    const node = await startVirtualNode();
    const [inTime, silent, trickling, inTls, behindTls] = await Promise.all(
      Array.from({ length: 5 }, () => openTo(node)),
    );
    inTls!.socket.write('\x16\x03\x01');
    await behindTls!.startTls();
    await until(() => node.network.reception.pendingCount === 5);

    node.clock.advance(HANDSHAKE_TIMEOUT_MS - 1);
    trickling!.socket.write(`${CONNECT}\r\n`);
    await inTime!.offer();
    await until(() => node.core.peers[0]);
    node.clock.advance(1);
    await Promise.all([silent, trickling, inTls, behindTls].map((peer) => peer!.untilClosed()));
    await until(() => node.network.reception.pendingCount === 0);
    expect(counted(node.stats.refusals)).toEqual({ handshakeTimeout: 4 });
    expect(node.core.peers).toHaveLength(1);
  });

  test('also binds a host that we dial', async () => {
    const [node, host] = [await startVirtualNode(), await listen()];
    const dialled = node.network.dial(host.address);
    await (await host.next()).readBlock();
    node.clock.advance(HANDSHAKE_TIMEOUT_MS);
    await expect(dialled).rejects.toMatchObject({ reason: 'handshakeTimeout' });
  });
});

describe('pending handshakes', () => {
  const openMany = (node: Parameters<typeof openTo>[0], length: number, from: string) =>
    Promise.all(Array.from({ length }, () => openTo(node, from)));

  test('600 idle ones from one address keep nobody out, and push nobody else out', async () => {
    const node = await startVirtualNode();
    const slow = await openTo(node, '127.0.0.3');
    await openMany(node, 600, '127.0.0.2');
    await until(() => node.stats.refusals.tooManyFromAddress === 600 - PENDING_LIMITS.perPrivateAddress);
    expect(node.network.reception.pendingCount).toBe(PENDING_LIMITS.perPrivateAddress + 1);
    await slow.offer();
    await linkTo(node, { localAddress: '127.0.0.4' });
    await linkTo(node, { localAddress: '127.0.0.2' });
    await until(() => node.core.peers.length === 3);
  });

  test('are limited in total, at the cost of the address that holds the most', async () => {
    const node = await startVirtualNode();
    const fewer = await openMany(node, 200, '127.0.0.2');
    const most = await openMany(node, PENDING_LIMITS.total - 200, '127.0.0.3');
    await until(() => node.network.reception.pendingCount === PENDING_LIMITS.total);
    expect(counted(node.stats.refusals)).toEqual({});
    await linkTo(node);
    await until(() => most.some((peer) => peer.closed));
    expect(counted(node.stats.refusals)).toEqual({ tooManyPending: 1 });
    expect(fewer.filter((peer) => peer.closed)).toEqual([]);
  });

  test('may be half as many as the leaf slots, so that the leaves can all call after a restart', async () => {
    const total = PENDING_LIMITS.total + 40;
    const node = await startVirtualNode({ maxLeaves: 2 * total });
    await openMany(node, 200, '127.0.0.2');
    await openMany(node, total - 200, '127.0.0.3');
    await until(() => node.network.reception.pendingCount === total);
    expect(counted(node.stats.refusals)).toEqual({});
    await linkTo(node);
    expect(counted(node.stats.refusals)).toEqual({ tooManyPending: 1 });
  });

  test('are limited more tightly for a public address, and an IPv6 /64 counts as one', () => {
    const evicted: Socket[] = [];
    const pool = new SocketPool(PENDING_LIMITS, (socket) => evicted.push(socket));
    const sockets = Array.from({ length: PENDING_LIMITS.perAddress }, () => new Socket());
    sockets.forEach((socket, index) => pool.add(socket, `2001:db8::${index + 1}`));
    pool.add(new Socket(), '2001:db8:0:1::1');
    expect(evicted).toHaveLength(0);
    pool.add(new Socket(), '2001:db8::ffff');
    expect(evicted.map((socket) => sockets.indexOf(socket))).toEqual([0]);
  });
});

describe('HTTP on the Gnutella port', () => {
  test.for([
    ['at the size limit', blockOfSize('GET / HTTP/1.1', MAX_HTTP_HEADER_BYTES), 404, {}],
    // Node counts the URL and the headers' names and values, but not what stands between them.
    ['over it', blockOfSize('GET / HTTP/1.1', MAX_HTTP_HEADER_BYTES + 30), 431, { badHttp: 1 }],
    ['with a folded header', 'GET / HTTP/1.1\r\nX-FW-Node-Info: 1; 2;\r\n\t3\r\n\r\n', 404, {}],
    ['with bare line feeds', 'GET / HTTP/1.1\nX-Queue: 1.0\n\n', 404, {}],
    ['that is not HTTP after all', 'GET \0\r\n\r\n', 400, { badHttp: 1 }],
  ] as const)('answers a request %s', async ([, request, status, refusals]) => {
    const node = await startNode();
    const client = await openTo(node);
    client.socket.write(request);
    await client.readBlock();
    expect(client.firstLine).toContain(` ${status} `);
    await client.untilClosed();
    expect(counted(node.stats.refusals)).toEqual(refusals);
  });

  test('ends a request whose headers never finish', async () => {
    const node = await startNode();
    // Node's HTTP server keeps its own time, so the test shortens the wait.
    const server = node.network.http['server'];
    expect(server.headersTimeout).toBe(HTTP_HEADER_TIMEOUT_MS);
    server.headersTimeout = 1;
    const client = await openTo(node);
    client.socket.write('GET / HTTP/1.1\r\n');
    await client.untilClosed();
    expect(counted(node.stats.refusals)).toEqual({ badHttp: 1 });
  });

  test('limits the unfinished requests of one address, and still serves another', async () => {
    const node = await startNode();
    for (let clients = 0; clients < 400; clients++) (await openTo(node, '127.0.0.2')).socket.write('GET /');
    await until(() => node.stats.refusals.tooManyFromAddress === 400 - PENDING_LIMITS.perPrivateAddress);
    const client = await openTo(node);
    client.socket.write(headerBlock('GET / HTTP/1.0'));
    await client.readBlock();
    expect(client.firstLine).toContain(' 404 ');
  });
});
