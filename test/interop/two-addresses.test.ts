import { randomBytes } from 'node:crypto';
import { expect, onTestFinished, test } from 'vitest';
import { parseEntries } from '../../src/wire/hit.js';
import { encodeQuery } from '../../src/wire/query.js';
import { linkTo, startNode } from '../support/node.js';
import { newMuid } from '../support/scripted-peer.js';
import { until } from '../support/wait.js';
import { GtkGnutella } from './support/gtk-gnutella.js';
import { pingAsStranger } from './support/stranger.js';

/** One of the many addresses of the namespace, and not the one that the system would send from. */
const ADVERTISED = '198.51.100.50';

// searcher (leaf) - node - relay - gtk-gnutella, which offers hits by UDP only to a querier that is not its neighbour
test('a node on every address claims from the one that its proxied search names', { timeout: 240_000 }, async () => {
  const gtk = await GtkGnutella.start({ ip: '203.0.113.51', files: { 'theremin waltz.ogg': randomBytes(500_000) } });
  onTestFinished(() => gtk.stop());
  const [node, relay] = [await startNode({ host: '0.0.0.0' }), await startNode({ host: '192.0.2.52', osqh: false })];
  const address = { ip: ADVERTISED, port: node.address.port };
  await relay.connect({ host: gtk.address.ip, port: gtk.address.port });
  await relay.connect({ host: address.ip, port: address.port });
  const searcher = await linkTo({ address, core: node.core }, { role: 'leaf', localAddress: '192.0.2.53' });
  expect(node.core.ownAddress.public).toEqual(address);
  await pingAsStranger(address);

  // It uses OOB only once it has had an answer by UDP, which would take minutes here.
  await gtk.shell('set recv_solicited_udp TRUE');
  // It takes a while to hash its file and to send its QRP table. Each try has a text of its own, or it is a repeat.
  const texts = [
    'theremin waltz',
    'theremin',
    'waltz',
    'waltz theremin',
    'theremin ogg',
    'waltz ogg',
    'theremin waltz ogg',
  ];
  for (const text of texts) {
    searcher.send(encodeQuery({ muid: newMuid(), ttl: 4 }, { text }));
    if (await until(() => searcher.all('queryHit')[0], 'a hit', 15_000).catch(() => undefined)) break;
  }
  expect(searcher.all('queryHit').flatMap(parseEntries)[0]).toMatchObject({ name: 'theremin waltz.ogg' });
  expect(node.stats.udpIn.queryHit.messages).toBeGreaterThan(0);
  expect(node.stats.tcpIn.queryHit.messages).toBe(0);
  // It answers a claim from another address too, with a warning.
  expect(gtk.log).not.toMatch(/LIME\/11v2 ACK comes from/);
});
