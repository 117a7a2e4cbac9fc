import { randomBytes } from 'node:crypto';
import { deflateSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { parseEntries, parseTrailer, pushProxiesOf } from '../../src/wire/hit.js';
import { kindOf } from '../../src/wire/message.js';
import { encodePush } from '../../src/wire/push.js';
import { encodeQuery, oobEndpoint, parseQuery } from '../../src/wire/query.js';
import { closeLater, counted, linkTo, startNode } from '../support/node.js';
import { newMuid, scriptedUdp } from '../support/scripted-peer.js';
import { until } from '../support/wait.js';
import { complaintsOf, dropsOf, TELL_ALL } from './support/blame.js';
import { GtkGnutella } from './support/gtk-gnutella.js';
import { loseDatagrams } from './support/loss.js';
import { Chain } from './support/proxied-search.js';

const [NODE_IP, GTK_IP] = ['198.51.100.2', '203.0.113.2'];
const LONG = { timeout: 300_000 };

async function start() {
  const gtk = await GtkGnutella.start({ ip: GTK_IP, settings: TELL_ALL });
  onTestFinished(() => gtk.stop());
  const node = await startNode({ host: NODE_IP, port: 6346 });
  const link = async () => {
    await node.connect({ host: gtk.address.ip, port: gtk.address.port });
    await until(() => node.stats.tcpIn.vendor.messages > 0, 'its greeting');
  };
  const chain = closeLater(await Chain.start(gtk, node.address, link));
  return {
    gtk,
    node,
    chain,
    /** On a busy machine gtk-gnutella can be slow to answer a probe, and would then count as far away. */
    async nearbySearch() {
      for (;;) {
        const search = await chain.search();
        const isNear = () =>
          node.core.reliable.paths.known(gtk.address)!.leastRoundTripMs(node.clock.now() + 1000) <= 50;
        if (await until(isNear, 'a short round trip', 500).catch(() => false)) return search;
        search.answer(2);
        await search.untilAllArrive();
      }
    },
    settled: () => until(() => node.stats.hits.buffered.messages === 0, 'the buffers to empty', 60_000),
    udpHitsLogged: () => gtk.log.split('\n').filter((line) => line.includes('UDP QHIT')),
  };
}

const FAILURE = /ALIEN|SPAM|UNREQUESTED/;

test('gtk-gnutella claims and acknowledges round after round, and passes the hits to its leaf', LONG, async () => {
  const { gtk, node, chain, nearbySearch, settled, udpHitsLogged } = await start();
  const search = await nearbySearch();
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
  await round(1, 1, { firewalled: true });
  // A large, paced batch comes last, since it claims no more once its leaf has had 50 results.
  await round(23, 10);
  expect(search.namesAtLeaf.toSorted()).toEqual(search.sent.toSorted());
  expect(measure().map((count, at) => count - before[at]!)).toEqual([4, 29, 0, 29]);
  expect(udpHitsLogged().filter((line) => FAILURE.test(line))).toEqual([]);

  // gtk-gnutella keeps no push route for a UDP hit, so the leaf needs the proxy that the node wrote into the hit.
  const proxies = pushProxiesOf(search.hitsAtLeaf.map(parseTrailer).find((trailer) => trailer?.firewalled));
  expect(proxies).toEqual([node.address]);
  closeLater(await scriptedUdp('203.0.113.3')).send(
    encodePush(
      { muid: newMuid(), ttl: 1 },
      { serventGuid: chain.responder.guid, fileIndex: 13, downloader: { ip: '203.0.113.3', port: 6346 } },
    ),
    proxies[0]!,
  );
  await chain.responder.first('push');

  expect(await dropsOf(gtk)).toEqual({ unknown_type: stats.exhaustions });
  expect(complaintsOf(gtk, NODE_IP).filter((line) => !line.includes('GTKG/11v1'))).toEqual([]);
  console.log(`${search.sent.length} results in 29 acknowledged hits and 4 rounds reached the leaf.`);
});

test.for([9000, 16_384])('a hit of %i bytes takes the shortcut', LONG, async (length) => {
  const { node, nearbySearch, settled, udpHitsLogged } = await start();
  const search = await nearbySearch();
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
  onTestFinished(loseDatagrams(20, [NODE_IP, GTK_IP], [GTK_IP, NODE_IP]));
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

test('when our UDP cannot reach the querier every hit arrives by TCP, the later ones with no wait', LONG, async () => {
  const { node, chain, udpHitsLogged } = await start();
  onTestFinished(loseDatagrams(100, [NODE_IP, GTK_IP]));
  for (const search of [await chain.search(), await chain.search()]) {
    search.answer(10);
    await search.untilAllArrive();
  }
  const { offerUnacknowledged, unreachable, firstHitToNeighbour } = node.stats.hits.tcpReasons;
  expect(offerUnacknowledged + unreachable + firstHitToNeighbour).toBe(20);
  expect(Math.min(offerUnacknowledged, unreachable)).toBeGreaterThanOrEqual(9);
  expect([node.core.hits.shortcut.stats.indications, udpHitsLogged()]).toEqual([1, []]);
});

test("the node acknowledges gtk-gnutella's own hits, for a search that it proxies", LONG, async () => {
  const names = Array.from({ length: 30 }, (_, index) => `harbour log ${randomBytes(12).toString('hex')} ${index}.txt`);
  const gtk = await GtkGnutella.start({ ip: GTK_IP, files: Object.fromEntries(names.map((name) => [name, name])) });
  onTestFinished(() => gtk.stop());
  // It uses OOB only once a UDP request of its own has been answered, and here it has nobody to ask.
  await gtk.shell('set recv_solicited_udp TRUE');
  const [near, far] = [
    await startNode({ host: NODE_IP, port: 6346 }),
    await startNode({ host: '192.0.2.2', port: 6346 }),
  ];
  // It answers a neighbour's query by TCP, so another node stands between.
  await far.connect({ host: gtk.address.ip, port: gtk.address.port });
  await near.connect({ host: far.address.ip, port: far.address.port });
  const leaf = await linkTo(near, { role: 'leaf', localAddress: '198.51.100.3' });
  const found = new Set<string>();
  leaf.onMessage = (hit) => kindOf(hit) === 'queryHit' && parseEntries(hit).forEach(({ name }) => found.add(name));
  // Until it has hashed all its files. The texts differ, since a leaf that repeats one is held back.
  for (const text of ['harbour log', 'harbour', 'log harbour txt', 'harbour txt', 'log txt', 'harbo', 'harbou']) {
    leaf.send(encodeQuery({ muid: newMuid(), ttl: 4 }, { text }));
    if (await until(() => found.size === names.length, 'all files', 8000).catch(() => false)) break;
  }
  expect([...found].toSorted()).toEqual(names.toSorted());
  const { messages, fragments } = near.core.reliable.stats;
  expect([near.stats.tcpIn.queryHit.messages, far.stats.hits.received.messages]).toEqual([0, 0]);
  expect(fragments.received).toBeGreaterThan(messages.received);
  expect(messages.acknowledged, 'our claims').toBeGreaterThan(0);
});
