import { randomBytes } from 'node:crypto';
import { deflateSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { encodePush } from '../../src/wire/push.js';
import { oobEndpoint, parseQuery } from '../../src/wire/query.js';
import { closeLater, counted } from '../support/node.js';
import { newMuid, scriptedUdp } from '../support/scripted-peer.js';
import { until } from '../support/wait.js';
import { complaintsOf, dropsOf, TELL_ALL } from './support/blame.js';
import { GtkGnutella } from './support/gtk-gnutella.js';
import { startLine } from './support/line.js';
import { loseDatagrams } from './support/loss.js';

const GTK_IP = '203.0.113.2';
const LONG = { timeout: 300_000 };

async function start() {
  const gtk = await GtkGnutella.start({ ip: GTK_IP, settings: TELL_ALL });
  onTestFinished(() => gtk.stop());
  const { far: node, chain, settled } = await startLine(gtk, 2);
  return {
    gtk,
    node,
    chain,
    settled,
    udpHitsLogged: () => gtk.log.split('\n').filter((line) => line.includes('UDP QHIT')),
  };
}

const FAILURE = /ALIEN|SPAM|UNREQUESTED/;

test('gtk-gnutella claims and acknowledges round after round, and passes the hits to its leaf', LONG, async () => {
  const { gtk, node, chain, settled, udpHitsLogged } = await start();
  const search = await chain.search();
  const query = parseQuery(search.query);
  expect([query.flags & 0x0500, oobEndpoint(search.query, query), query.ggep?.has('SO')]).toEqual([
    0x0500,
    gtk.address,
    true,
  ]);
  const { stats } = node.core.hits.shortcut;
  const measure = () => [
    stats.claims,
    node.stats.hits.acknowledged.messages,
    node.stats.tcpOut.queryHit.messages,
    udpHitsLogged().length,
  ];
  await settled();
  const before = measure();
  const round = async (...plan: Parameters<typeof search.answer>) => {
    search.answer(...plan);
    await search.untilAllArrive();
    await settled();
  };

  await round(2, 3);
  // As Shareaza sends them: deflated XML in the trailer, and a token of its own.
  const xml = Buffer.concat([
    Buffer.from('{deflate}'),
    deflateSync('<audios><audio title="Ã tuning fork" index="0"/></audios>'),
    Buffer.of(0),
  ]);
  await round(3, 2, { xml, ggep: { SO: Buffer.from('stale') } });
  // This one stays on TCP, and lays the way for a Push.
  await round(1, 1, { firewalled: true });
  // A large, paced batch comes last, since it claims no more once its leaf has had 50 results.
  await round(23, 10);
  expect(search.namesAtLeaf.toSorted()).toEqual(search.sent.toSorted());
  expect(measure().map((count, at) => count - before[at]!)).toEqual([3, 28, 1, 28]);
  expect(udpHitsLogged().filter((line) => FAILURE.test(line))).toEqual([]);

  // The node also takes a Push by UDP.
  closeLater(await scriptedUdp('203.0.113.3')).send(
    encodePush(
      { muid: newMuid(), ttl: 1 },
      { serventGuid: chain.responder.guid, fileIndex: 13, downloader: { ip: '203.0.113.3', port: 6346 } },
    ),
    node.address,
  );
  await chain.responder.first('push');

  expect([await dropsOf(gtk), complaintsOf(gtk, node.address.ip)]).toEqual([{}, []]);
  console.log(`${search.sent.length} results in 28 acknowledged hits and 3 rounds reached the leaf.`);
});

test.for([9000, 16_384])('a hit of %i bytes takes the shortcut', LONG, async (length) => {
  const { node, chain, settled, udpHitsLogged } = await start();
  const search = await chain.search();
  const [small] = search.answer(1, 5);
  await search.untilAllArrive();
  await settled();
  const before = node.stats.hits.acknowledged.bytes;
  // Random text deflates to about three quarters, so this takes several fragments.
  const xml = Buffer.from(
    randomBytes(length)
      .toString('base64')
      .slice(0, length - small!.length - 16),
  );
  const [large] = search.answer(1, 5, { xml });
  await search.untilAllArrive();
  await settled();
  expect(length - large!.length).toBeLessThan(20);
  expect(node.stats.hits.acknowledged.bytes - before).toBe(large!.length);
  expect(search.hitsAtLeaf.at(-1)!.includes(xml)).toBe(true);
  expect(udpHitsLogged().filter((line) => FAILURE.test(line))).toEqual([]);
});

test('at 20% UDP loss every hit arrives, and at least 80% of them by UDP', LONG, async () => {
  const { node, chain, settled } = await start();
  onTestFinished(loseDatagrams(20, [node.address.ip, GTK_IP], [GTK_IP, node.address.ip]));
  const xml = Buffer.from(randomBytes(3000).toString('base64'));
  for (let searches = 0; searches < 10; searches++) {
    // Fewer than the 50 results after which gtk-gnutella claims no more.
    const search = await chain.search();
    search.answer(8);
    await until(() => search.namesAtLeaf.length > 0, 'the first hit', 60_000);
    search.answer(10, 2);
    search.answer(2, 1, { xml });
    await search.untilAllArrive();
    expect(search.namesAtLeaf.toSorted()).toEqual(search.sent.toSorted());
  }
  await settled();
  const { received, acknowledged, tcpReasons } = node.stats.hits;
  expect(received.messages).toBe(200);
  expect(acknowledged.messages).toBeGreaterThanOrEqual(160);
  const { stats, lossMeter } = node.core.reliable;
  expect(stats.fragments.resent).toBeGreaterThan(20);
  console.log(
    `All 200 hits arrived, ${acknowledged.messages} by UDP. By TCP: ${JSON.stringify(counted(tcpReasons))}.`,
    `The node puts the loss at ${Math.round(100 * lossMeter.recount().loss!)}%.`,
  );
});
