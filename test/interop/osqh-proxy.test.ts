// searcher (leaf) - the node, its OOB proxy - a relay - gtk-gnutella, which honours OOB unless the querier is its neighbour
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { parseEntries } from '../../src/wire/hit.js';
import { encodeQuery } from '../../src/wire/query.js';
import { closeLater, linkTo, startNode } from '../support/node.js';
import { newMuid } from '../support/scripted-peer.js';
import { until } from '../support/wait.js';
import { GtkGnutella } from './support/gtk-gnutella.js';
import { filterPackets } from './support/loss.js';
import { untilRouted } from './support/routed.js';
import { pingAsStranger } from './support/stranger.js';

const WORDS = ['harbour', 'lantern', 'meadow', 'orchard', 'quarry', 'thistle'];
const FILES_EACH = 40;
const LONG = { timeout: 400_000 };

async function start() {
  const names = WORDS.flatMap((word) =>
    Array.from({ length: FILES_EACH }, () => `${word} log ${randomBytes(12).toString('hex')}.txt`),
  );
  const gtk = await GtkGnutella.start({
    ip: '203.0.113.2',
    files: Object.fromEntries(names.map((name) => [name, name])),
  });
  onTestFinished(() => gtk.stop());
  // It uses OOB only once a UDP request of its own has been answered, and here it has nobody to ask.
  await gtk.shell('set recv_solicited_udp TRUE');
  await until(async () => /FALSE/.test(await gtk.shell('print sha1_rebuilding')), 'its hashes', 120_000);
  const node = await startNode({ host: '198.51.100.2', port: 6346 });
  const relay = await startNode({ host: '192.0.2.2', port: 6346, tls: false });
  await relay.connect({ host: gtk.address.ip, port: gtk.address.port });
  await node.connect({ host: relay.address.ip, port: relay.address.port });
  await untilRouted(relay, WORDS[0]!);
  const leaf = await linkTo(node, { role: 'leaf', localAddress: '198.51.100.3' });

  /** Gives the time to the first result, once all have come. */
  async function search(text: string) {
    const [muid, since] = [newMuid(), performance.now()];
    const results = () => leaf.all('queryHit', muid).flatMap(parseEntries).length;
    leaf.send(encodeQuery({ muid, ttl: 4 }, { text }));
    await until(results, `a result for ${text}`, 200_000);
    const firstMs = Math.round(performance.now() - since);
    await until(() => results() === FILES_EACH, `all results for ${text}`, 200_000);
    return firstMs;
  }
  return { node, search };
}

test("a leaf gets its results while the node's inbound UDP is filtered", LONG, async () => {
  closeLater(filterPackets('meta l4proto udp ip daddr 198.51.100.2 drop'));
  const { node, search } = await start();
  expect(await search(WORDS[0]!)).toBeLessThan(2000);
  expect([node.core.reachability.udp, node.stats.events.proxiedQueries]).toEqual(['assumed', 0]);
});

test("no search waits behind another in gtk-gnutella's OOB queue", LONG, async () => {
  const { node, search } = await start();
  await pingAsStranger(node.address);
  const firstMs = await Promise.all(WORDS.map((word, index) => sleep(1500 * index).then(() => search(word))));
  console.log(`The first results came after ${firstMs.join(', ')} ms.`);
  expect(Math.max(...firstMs)).toBeLessThan(2000);
  expect([node.stats.events.proxiedQueries, node.stats.udpIn.queryHit.messages > 1]).toEqual([1, true]);
  // The proxied one came by semi-reliable UDP, in several fragments for each hit.
  const { messages, fragments } = node.core.reliable.stats;
  expect(fragments.received).toBeGreaterThan(messages.received);
  expect(messages.acknowledged, 'our claims').toBeGreaterThan(0);
});
