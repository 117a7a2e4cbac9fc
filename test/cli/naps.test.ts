import { writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { kindOf } from '../../src/wire/message.js';
import { hitFor, query } from '../net/support.js';
import { startCliNode } from '../support/cli.js';
import { linkTo } from '../support/node.js';
import { scratchDir } from '../support/scratch.js';
import { until } from '../support/wait.js';

/** A node whose ultrapeers send queries one by one until the test ends the load. One peer answers them all. */
async function loadedNode(args: string[]) {
  const node = await startCliNode(args);
  const address = { ip: '127.0.0.1', port: node.port };
  const searchers = await Promise.all(Array.from({ length: 8 }, () => linkTo({ address })));
  const responder = await linkTo({ address });
  await Promise.all([responder, ...searchers].map((peer) => peer.sync()));
  responder.onMessage = (message) => kindOf(message) === 'query' && responder.send(hitFor(message));
  let [asked, answered, isOver] = [0, 0, false];
  for (const searcher of searchers)
    searcher.onMessage = (message) => (answered += Number(kindOf(message) === 'queryHit'));
  const load = (async () => {
    for (; !isOver; await sleep(10)) for (const searcher of searchers) searcher.send(query(`song ${asked++}`));
  })();
  return {
    ...node,
    naps: async (): Promise<number> => (await node.ask('traffic')).events.naps,
    answered: () => answered,
    async expectAllAnswered() {
      isOver = true;
      await load;
      await until(() => answered >= asked);
      expect(answered).toBe(asked);
    },
  };
}

test('a busy node naps only once it is told to and not during an upload, and still answers its console, loses nothing and stops on a signal', async () => {
  const share = scratchDir();
  writeFileSync(join(share, 'file'), Buffer.alloc(1 << 20));
  const node = await loadedNode(['--share', share, '--upload-rate', '4KiB']);
  await until(() => node.answered() > 1000);
  expect(await node.naps()).toBe(0);
  await node.ask('set', 'nap', '20ms');
  await until(async () => (await node.naps()) > 20);

  const upload = await until(async () => {
    const reply = await fetch(`http://127.0.0.1:${node.port}/files/${basename(share)}/file`);
    return reply.ok && reply;
  });
  const [napsBefore, answeredBefore] = [await node.naps(), node.answered()];
  await until(() => node.answered() > answeredBefore + 300);
  expect(await node.naps()).toBe(napsBefore);
  await upload.body.cancel();
  await until(async () => (await node.naps()) > napsBefore);

  await node.expectAllAnswered();
  node.child.kill();
  expect((await node.exited).code).toBe(0);
});
