import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { seededRandom } from '../../../src/base/random.js';
import { readDirectly, writeDirectly } from '../../../src/net/link/direct-io.js';
import { BYTES_PER_TURN } from '../../../src/net/link/link-reader.js';
import { linkTo, startNode } from '../../support/node.js';
import { until } from '../../support/wait.js';
import { filler } from '../support.js';

async function socketPair() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const far = connect(server.address().port, '127.0.0.1');
  const [near] = await once(server, 'connection');
  server.close();
  onTestFinished(() => void [near, far].map((socket) => socket.destroy()));
  return { near, far };
}

// These two fail on a version of Node whose internals have changed. The node would still work there, only slower.
test('a socket is read around its stream, and still ends', async () => {
  const { near, far } = await socketPair();
  const [direct, streamed] = [[], []];
  readDirectly(near, (chunk) => direct.push(Buffer.from(chunk)));
  near.on('data', (chunk) => streamed.push(chunk));
  const sent = seededRandom(1).bytes(300_000);
  far.end(sent);
  await once(near, 'end');
  expect([Buffer.concat(direct).equals(sent), streamed]).toEqual([true, []]);
});

test('a direct write takes what fits, never overtakes the stream, and leaves a closed socket alone', async () => {
  const { near, far } = await socketPair();
  const sent = Buffer.alloc(32 * 1024 * 1024, seededRandom(1).bytes(1001));
  const taken = writeDirectly(near, sent);
  expect([taken > 0, taken < sent.length]).toEqual([true, true]);
  near.write(sent.subarray(taken));
  expect(writeDirectly(near, sent)).toBe(0);
  near.end();
  expect(Buffer.concat(await far.toArray()).equals(sent)).toBe(true);
  expect(writeDirectly(near, sent)).toBe(0);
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
