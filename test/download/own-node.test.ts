import { expect, test } from 'vitest';
import { runCli } from '../support/cli.js';
import { scratchDir } from '../support/scratch.js';
import { until } from '../support/wait.js';
import { holdSlot } from '../upload/support/http-client.js';
import { startSharingNode } from '../upload/support/live-node.js';
import { LARGE, makeFolders, shareFiles, urlOf } from '../upload/support/sharing-rig.js';
import { digestOf, digestOfFolder, MiB, noise } from './support/content.js';
import { getHere, startDownload } from './support/run.js';

const data = noise(3 * MiB + 1);
const tree = { 'winter song é.ogg': data };

/** The node's own sharing code with its one slot taken, on a virtual clock. */
async function busyNode() {
  const node = await shareFiles({ ...tree, large: LARGE }, { uploadSlots: 1 });
  const holder = await holdSlot(node.port, '/files/pub/large');
  return { ...node, holder, url: `http://127.0.0.1:${node.port}${urlOf(data)}` };
}

test("waits in this node's queue, behind another, and keeps its place across a restart", async () => {
  const { url, clock, holder } = await busyNode();
  const first = await startDownload(url, { clock });
  await first.noted(/^queued at position 1 of 1, ETA/);
  const second = await startDownload(url, { clock, listen: { host: '127.0.0.2' } });
  await second.noted(/^queued at position 2 of 2/);
  await first.stop();
  const resumed = await startDownload(url, { clock, out: first.out });
  await resumed.noted(/^queued at position 1$/);
  clock.advance(31_000);
  await resumed.noted(/^queued at position 1 of 2/);
  holder.destroy();
  for (const run of [resumed, second]) {
    await until(() => {
      if (run.sources()[0].state === 'waiting') clock.advance(1000);
      return run.download.report().phase === 'done';
    });
  }
  await resumed.expectTree(tree);
  await second.expectTree(tree);
});

test("answers this node's QUEUE callback", async () => {
  const { url, clock, holder } = await busyNode();
  // The downloader's own clock stands still, so only a callback can make it ask again.
  const run = await startDownload(url);
  await run.noted(/^queued at position 1/);
  holder.destroy();
  clock.advance(301_000);
  await run.expectTree(tree);
});

test('takes the link that osqh search prints', async () => {
  const node = await startSharingNode(makeFolders(tree));
  const found = await runCli(['search', 'winter song', '--connect', `127.0.0.1:${node.port}`, '--timeout', '2s']);
  const out = scratchDir();
  const { stdout } = await getHere(/magnet:\S+/.exec(found.stdout)[0], { out });
  expect([stdout, digestOfFolder(out)]).toEqual([expect.stringContaining('SHA-1 verified'), digestOf(tree)]);
});
