// Whatever LimeWire can see and download without OSQH, it can with it.
import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { formatEndpoint } from '../../src/wire/address.js';
import { closeLater, startNode } from '../support/node.js';
import { until } from '../support/wait.js';
import { startFileLeaf } from './support/file-leaf.js';
import { type LimeOptions, type LimeWire, NO_LIMEWIRE } from './support/limewire.js';
import { startLime } from './support/limewire-test.js';
import { untilRouted } from './support/routed.js';
import { pingAsStranger } from './support/stranger.js';

const RESPONDERS = [
  { title: 'overture', port: 6346, firewalled: false },
  { title: 'nocturne', port: 51_413, firewalled: false },
  { title: 'rhapsody', port: 6346, firewalled: true },
  { title: 'serenade', port: 28_001, firewalled: true },
];
/** Without this setting LimeWire asks for OOB with GGEP `SO` alone. */
const FLAG_0400 = { 'SearchSettings.DISABLE_OOB_V2': 0 };

interface Setup {
  searcher: LimeWire;
  /** The core that links to our nodes. */
  neighbour: LimeWire;
}

/** searcher - near node - relay - responders */
async function asLeaf(options: Partial<LimeOptions>): Promise<Setup> {
  const searcher = await startLime({ ip: '203.0.113.210', ...options });
  await searcher.showReachable({ byUdp: !options.firewalled });
  return { searcher, neighbour: searcher };
}

/** searcher, which takes no UDP - LimeWire ultrapeer, its OOB proxy - near node - relay - responders */
async function behindProxy(options: Partial<LimeOptions>): Promise<Setup> {
  const [searcher, ultrapeer] = await Promise.all([
    startLime({ ip: '203.0.113.211', firewalled: 'udp', ...options }),
    startLime({ ip: '192.0.2.212', role: 'ultrapeer', ...options }),
  ]);
  await ultrapeer.showReachable();
  await searcher.showReachable({ byUdp: false });
  await searcher.connect(ultrapeer.address);
  await ultrapeer.untilStatus(({ oob }) => oob);
  return { searcher, neighbour: ultrapeer };
}

/**
 * Searches through fresh nodes, checks that every file is shown and downloads, and gives the relay's counters. Where the
 * near node claims, a `middle` one is needed, since a relay leaves its neighbour's hits on TCP.
 */
async function searchAndDownload({ searcher, neighbour }: Setup, osqh: boolean, hasMiddle = false) {
  const [word, base] = osqh ? ['clarinet', 40] : ['trombone', 60];
  const isLeaf = searcher === neighbour;
  // LimeWire dials every ultrapeer that it hears of, so the nodes have no slot to spare.
  const slots = (maxUltrapeers: number, maxLeaves: number) => ({ osqh, port: 6346, maxUltrapeers, maxLeaves });
  const near = await startNode({ host: `198.51.100.${base}`, ...(isLeaf ? slots(1, 1) : slots(2, 0)) });
  const relay = await startNode({ host: `192.0.2.${base}`, ...slots(1, RESPONDERS.length) });
  const middle = hasMiddle ? [await startNode({ host: `203.0.113.${base}`, ...slots(2, 0) })] : [];
  const nodes = [near, ...middle, relay];
  for (const [at, { address }] of nodes.slice(1).entries())
    await nodes[at]!.connect({ host: address.ip, port: address.port });
  await pingAsStranger(near.address);
  const leaves = await Promise.all(
    RESPONDERS.map(async ({ title, ...place }, index) => {
      const file = { name: `${word} ${title}.ogg`, content: randomBytes(200_000 + 1000 * index) };
      return closeLater(
        await startFileLeaf(relay.address, { ip: `198.51.100.${base + 1 + index}`, ...place, ...file }),
      );
    }),
  );
  await untilRouted(nodes.at(-2)!, word);
  await neighbour.connect(near.address);
  // LimeWire's dynamic query passes over a link that is younger than 5 s.
  await neighbour.untilStatus(({ links }) => links.every(({ age }) => age > 5));

  const search = await searcher.search(word);
  await until(() => search.results().length >= leaves.length, 'the results', 90_000).catch(() => undefined);
  const results = search.results().filter(({ spam }) => !spam);
  expect(results.map(({ name }) => name).toSorted()).toEqual(leaves.map(({ name }) => name).toSorted());
  for (const { sha1, content, name } of leaves) {
    const downloaded = await searcher.download(sha1).catch((error) => expect.unreachable(`${name}: ${error.message}`));
    expect(downloaded!.equals(content), name).toBe(true);
  }
  expect([...searcher.all('error'), ...neighbour.all('error')]).toEqual([]);

  const { received, outcomes } = relay.stats.hits;
  const names = { [neighbour.address.ip]: 'LimeWire', [near.address.ip]: 'node' };
  const seen = {
    diverted: received.messages - outcomes.relayedByTcp.messages,
    // An OOB query's MUID starts with the address that the hits are offered to.
    claimer: names[leaves[0]!.queries[0]!.subarray(0, 4).join('.')],
    showsResponders: leaves.every((leaf) => results.some(({ address }) => address === formatEndpoint(leaf))),
  };
  await Promise.all(nodes.map((node) => node.stop()));
  return seen;
}

describe.skipIf(NO_LIMEWIRE)('LimeWire sees and downloads every file', { timeout: 600_000 }, () => {
  describe('with default settings, without and with OSQH', () => {
    async function compare(setup: Setup) {
      const hasMiddle = setup.searcher === setup.neighbour;
      expect(await searchAndDownload(setup, false, hasMiddle)).toMatchObject({ diverted: 0, showsResponders: true });
      return searchAndDownload(setup, true, hasMiddle);
    }

    test('as a leaf that asks for OOB with `SO` alone, which the node proxies', async () => {
      expect(await compare(await asLeaf({}))).toMatchObject({ claimer: 'node', diverted: 2, showsResponders: true });
    });

    test("as a leaf that takes no UDP, so that the node claims the open responders' hits for it", async () => {
      expect(await compare(await asLeaf({ firewalled: 'udp' }))).toMatchObject({
        claimer: 'node',
        diverted: 2,
        showsResponders: true,
      });
    });

    test('as an ultrapeer that proxies for a leaf', async () => {
      expect(await compare(await behindProxy({}))).toMatchObject({
        claimer: 'LimeWire',
        diverted: 0,
        showsResponders: true,
      });
    });
  });

  describe('with flag 0x0400, when it claims the hits of the open responders itself', () => {
    test('as a leaf', async () => {
      expect(await searchAndDownload(await asLeaf({ settings: FLAG_0400 }), true)).toMatchObject({
        claimer: 'LimeWire',
        diverted: 2,
      });
    });

    test('as an ultrapeer that proxies for a leaf', async () => {
      expect(await searchAndDownload(await behindProxy({ settings: FLAG_0400 }), true)).toMatchObject({
        claimer: 'LimeWire',
        diverted: 2,
      });
    });
  });
});
