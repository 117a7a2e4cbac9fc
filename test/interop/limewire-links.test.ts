import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import type { Endpoint } from '../../src/wire/address.js';
import { startNode } from '../support/node.js';
import { until } from '../support/wait.js';
import { NO_LIMEWIRE } from './support/limewire.js';
import { startLime } from './support/limewire-test.js';
import { untilRouted } from './support/routed.js';

const hostOf = ({ address }: { address: Endpoint }) => ({ host: address.ip, port: address.port });

/** A leaf ignores a call from an ultrapeer that it is dialling, and in so small a network it would dial them all. */
const startLoneLeaf = (ip: string) => startLime({ ip, dialsOnlyWhenTold: true });

describe.skipIf(NO_LIMEWIRE)('LimeWire', { timeout: 400_000 }, () => {
  test('as a leaf learns that it can be reached, from a redirect that a second node serves', async () => {
    const node = await startNode({ host: '198.51.100.2', port: 6346 });
    const helper = await startNode({ host: '192.0.2.3', port: 6346 });
    const [early, leaf] = await Promise.all([startLoneLeaf('203.0.113.201'), startLoneLeaf('203.0.113.202')]);

    // The node's own call and ping reach the first leaf, which thinks nothing of them.
    await early.connect(node.address);
    await until(() => node.stats.udpOut.ping.messages > 0, "the node's own ping");

    await node.connect(hostOf(helper));
    await until(() => [...node.core.ultrapeers][0]?.supports.has('tcpRedirect'));
    await leaf.connect(node.address);
    await leaf.untilStatus(({ tcpIn, udpUnsolicited, oob }) => tcpIn && udpUnsolicited && oob);
    expect([node.stats.events.connectBacksRedirected, helper.stats.events.redirectsServed]).toEqual([2, 2]);
    expect((await leaf.search('bassoon concerto')).oob).toBe(true);
    expect(await early.status()).toMatchObject({ tcpIn: false, udpUnsolicited: false, oob: false });
  });

  test("as an ultrapeer serves the node's redirects, and has its own served", async () => {
    const node = await startNode({ host: '198.51.100.2', port: 6346 });
    const [ultrapeer, ourLeaf, itsLeaf] = await Promise.all([
      startLime({ ip: '192.0.2.203', role: 'ultrapeer' }),
      startLoneLeaf('203.0.113.204'),
      startLoneLeaf('203.0.113.205'),
    ]);
    await ultrapeer.connect(node.address);
    await ultrapeer.untilStatus(({ links }) => links[0]?.tcpRedirect);
    await until(() => [...node.core.ultrapeers][0]?.supports.has('tcpRedirect'));

    await ourLeaf.connect(node.address);
    await ourLeaf.untilStatus(({ tcpIn, udpUnsolicited }) => tcpIn && udpUnsolicited);
    expect(node.stats.events).toMatchObject({ connectBacksRedirected: 2, redirectsServed: 0 });

    await itsLeaf.connect(ultrapeer.address);
    await itsLeaf.untilStatus(({ tcpIn, udpUnsolicited }) => tcpIn && udpUnsolicited);
    expect(node.stats.events.redirectsServed).toBe(2);
  });

  test('as a leaf finds and downloads the file of an ultrapeer on the other side of the node', async () => {
    const content = randomBytes(300_000);
    const [leaf, ultrapeer] = await Promise.all([
      startLime({ ip: '203.0.113.206' }),
      startLime({ ip: '192.0.2.207', role: 'ultrapeer', files: { 'bassoon concerto.ogg': content } }),
    ]);
    const node = await startNode({ host: '198.51.100.2', port: 6346 });
    await leaf.connect(node.address);
    await ultrapeer.showReachable();
    await node.connect(hostOf(ultrapeer));
    await untilRouted(node, 'bassoon');
    const link = { peer: node.address.ip, good: true, deflateIn: true, deflateOut: true };
    expect((await leaf.status()).links).toContainEqual(expect.objectContaining({ ...link, pushProxy: true }));
    expect((await ultrapeer.status()).links).toContainEqual(expect.objectContaining({ ...link, kind: 'ultra-ultra' }));

    const search = await leaf.search('bassoon concerto');
    const result = await until(() => search.results()[0], 'a result');
    expect(result).toMatchObject({ name: 'bassoon concerto.ogg', address: '192.0.2.207:6348', spam: false });
    expect((await leaf.download(result!.sha1)).equals(content)).toBe(true);
  });

  test('as a downloader gets the HEAD pong of a firewalled leaf through the node, and then the file', async () => {
    const content = randomBytes(300_000);
    const [downloader, source] = await Promise.all([
      startLime({ ip: '203.0.113.208' }),
      startLime({ ip: '192.0.2.209', firewalled: true, files: { 'marimba etude.ogg': content } }),
    ]);
    const node = await startNode({ host: '198.51.100.2', port: 6346 });
    await downloader.showReachable();
    for (const leaf of [downloader, source]) await leaf.connect(node.address);
    await untilRouted(node, 'marimba');

    const search = await downloader.search('marimba etude');
    const result = await until(() => search.results()[0], 'a result');
    expect(result).toMatchObject({ push: true, proxies: expect.stringContaining(node.address.ip) });
    downloader.send('log com.limegroup.gnutella.MessageRouterImpl');
    expect((await downloader.download(result!.sha1)).equals(content)).toBe(true);
    expect(node.stats.events.headPingsRouted).toBeGreaterThan(0);
    expect(downloader.log).toMatch(
      /Handling UDP message HeadPong: .*hasCompleteFile: true[^/]* from \/198\.51\.100\.2:6346/,
    );
  });
});
