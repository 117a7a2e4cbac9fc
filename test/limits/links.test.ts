import { constants, deflateSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { BYTES_PER_TURN, READ_RATE } from '../../src/net/link/link-reader.js';
import { CLOSE_WHEN_SILENT_MS } from '../../src/routing/links/keep-alive.js';
import { HEADER_LENGTH, MAX_PAYLOAD } from '../../src/wire/message.js';
import { filler } from '../net/support.js';
import { counted, linkTo, startNode, startVirtualNode } from '../support/node.js';
import { until } from '../support/wait.js';

const MiB = 1024 * 1024;
/** What one slice of input may add to a turn. */
const OVERSHOOT = 1.01 * MiB + MAX_PAYLOAD;

/** About a thousandth of `bytes`, as the start of a link's zlib stream. */
function bomb(bytes: number) {
  const messages = Array(bytes / MAX_PAYLOAD).fill(filler(MAX_PAYLOAD - HEADER_LENGTH));
  return deflateSync(Buffer.concat(messages), { finishFlush: constants.Z_SYNC_FLUSH });
}

describe.for([false, true])('the size of a message, with deflate %s,', (deflate) => {
  test('may reach the limit, and a header that claims more ends the link at once', async () => {
    const node = await startNode();
    const peer = await linkTo(node, { deflate });
    peer.send(filler(MAX_PAYLOAD));
    await peer.sync();
    peer.send(filler(MAX_PAYLOAD + 1).subarray(0, HEADER_LENGTH));
    expect((await peer.bye()).code).toBe(400);
    expect(counted(node.stats.drops)).toEqual({ unknownType: 1 });
    expect(counted(node.stats.closes)).toEqual({ messageTooLarge: 1 });
  });
});

describe('inflated bytes', () => {
  test('are limited for each turn of the event loop', async () => {
    const node = await startVirtualNode();
    const peer = await linkTo(node, { deflate: 'send' });
    const { unknown } = node.stats.tcpIn;
    peer.socket.write(bomb(8 * MiB));
    for (let before = 0; before < 8 * MiB; before = unknown.bytes) {
      await new Promise(setImmediate);
      // The socket's read and the link's next turn may both fall between two looks.
      expect(unknown.bytes - before).toBeLessThanOrEqual(2 * (BYTES_PER_TURN + OVERSHOOT));
    }
    expect(node.stats.events.readsThrottled).toBe(0);
  });

  test('are limited for each link, which is slowed down and loses nothing', async () => {
    const [rate, burst] = READ_RATE;
    const node = await startVirtualNode();
    const peer = await linkTo(node, { deflate: 'send' });
    const { unknown } = node.stats.tcpIn;
    peer.socket.end(bomb(burst + 4 * rate));
    await until(() => node.stats.events.readsThrottled === 1);
    expect(unknown.bytes).toBeGreaterThan(burst - MAX_PAYLOAD);
    await node.runUntil(() => {
      expect(unknown.bytes).toBeLessThanOrEqual(burst + (rate * node.clock.now()) / 1000 + BYTES_PER_TURN + OVERSHOOT);
      return node.stats.closes.closedByPeer === 1;
    }, 100);
    expect(unknown.bytes).toBe(burst + 4 * rate);
  });

  test('from a stream that is not zlib cost that link alone', async () => {
    const node = await startNode();
    const [peer, other] = [await linkTo(node, { deflate: 'send' }), await linkTo(node)];
    peer.socket.write('not a zlib stream');
    expect((await peer.bye()).code).toBe(501);
    expect(counted(node.stats.closes)).toEqual({ badCompression: 1 });
    await other.sync();
  });

  test('after the end of the stream are not kept, and do not keep the link alive', async () => {
    const node = await startVirtualNode();
    const peer = await linkTo(node, { deflate: 'send' });
    const bytes = Buffer.concat([deflateSync(filler(0)), Buffer.alloc(MiB, 'x')]);
    peer.socket.write(bytes);
    await until(() => node.stats.socketBytes.read === bytes.length);
    await node.runUntil(() => node.core.peers.length === 0, CLOSE_WHEN_SILENT_MS / 4);
    expect(counted(node.stats.closes)).toEqual({ idle: 1 });
  });
});
