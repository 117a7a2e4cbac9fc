// All of 127.0.0.0/8 is local on Linux, and the system's own choice of source there is 127.0.0.1.
import { createSocket, Socket } from 'node:dgram';
import { once } from 'node:events';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Ports } from '../../../src/net/sockets/ports.js';
import { MAX_LOCAL_ADDRESSES, RECEIVE_BUFFER_BYTES } from '../../../src/net/sockets/udp-sockets.js';
import { encodePing } from '../../../src/wire/ping-pong.js';
import { closeLater, linkTo, listen, openUdp, startNode } from '../../support/node.js';
import { newMuid } from '../../support/scripted-peer.js';
import { until } from '../../support/wait.js';

type Node = Awaited<ReturnType<typeof startNode>>;
const at = (ip: string, node: Node) => ({ ip, port: node.address.port });

/** Where a datagram comes from that the node sends unasked, or in answer to a ping at `asked`. */
async function sourceSeenBy(ip: string, node: Node, asked?: string) {
  const udp = await openUdp(ip);
  if (asked) udp.send(encodePing({ muid: newMuid() }), at(asked, node));
  else node.core.discovery.askForHosts(udp.address);
  return (await until(() => udp.received[0])).from;
}

describe.runIf(process.platform === 'linux')('a node that listens on every address', () => {
  test.for(['0.0.0.0', '::'])('(%s) sends and dials from its --public-address', async (host) => {
    const [node, peer] = [await startNode({ host, publicAddress: '127.0.0.5' }), await listen()];
    expect(await sourceSeenBy('127.0.0.9', node)).toEqual(at('127.0.0.5', node));
    void node.connect(peer.host).catch(() => undefined);
    expect((await peer.next()).socket.remoteAddress).toBe('127.0.0.5');
  });

  test('writes to a neighbour from the address that it called, and answers from the one that was asked', async () => {
    const node = await startNode({ host: '0.0.0.0' });
    await linkTo({ address: at('127.0.0.5', node), core: node.core }, { localAddress: '127.0.0.9' });
    expect(await sourceSeenBy('127.0.0.9', node)).toEqual(at('127.0.0.5', node));
    expect(await sourceSeenBy('127.0.0.9', node, '127.0.0.1')).toEqual(at('127.0.0.1', node));
    expect(await sourceSeenBy('127.0.0.10', node, '127.0.0.5')).toEqual(at('127.0.0.5', node));
  });

  test('still sends when its --public-address belongs to a router', async () => {
    const node = await startNode({ host: '0.0.0.0', publicAddress: '203.0.113.1' });
    expect(await sourceSeenBy('127.0.0.9', node)).toEqual(at('127.0.0.1', node));
  });

  test('still hears at an address whose socket has made way for others', async () => {
    const node = await startNode({ host: '0.0.0.0' });
    for (let host = 1; host <= MAX_LOCAL_ADDRESSES + 1; host++) {
      await linkTo(
        { address: at(`127.0.1.${host}`, node), core: node.core },
        { role: 'leaf', localAddress: '127.0.0.1' },
      );
    }
    expect((await sourceSeenBy('127.0.0.9', node, '127.0.1.1')).port).toBe(node.address.port);
  });

  test('does not share a UDP port with a program that was there first', async () => {
    const other = closeLater(createSocket({ type: 'udp4', reuseAddr: true }));
    await once(other.bind(0), 'listening');
    await expect(Ports.open({ ip: '0.0.0.0', port: other.address().port })).rejects.toThrow('the port is in use');
  });
});

test('the log says so when the system caps the UDP buffer', async () => {
  // The real cap is one for the whole machine, so the request is cut down on its way to the system.
  const { setRecvBufferSize } = Socket.prototype;
  const capped = vi.spyOn(Socket.prototype, 'setRecvBufferSize').mockImplementation(function (size) {
    setRecvBufferSize.call(this, Math.min(size, 100_000));
  });
  onTestFinished(() => capped.mockRestore());
  const lines = (await startNode()).logged.lines.filter(({ message }) => /caps the UDP/.test(String(message)));
  expect(lines).toMatchObject([{ grantedBytes: 100_000, wantedBytes: RECEIVE_BUFFER_BYTES }]);
});
