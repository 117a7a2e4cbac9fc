// Searches as they really go, with a real gtk-gnutella as the querier. Without OSQH each result would come at once, so
// the time from the responder to the searcher is what OSQH costs.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { parseEntries } from '../../src/wire/hit.js';
import { kindOf } from '../../src/wire/message.js';
import { encodePush } from '../../src/wire/push.js';
import { parseQuery } from '../../src/wire/query.js';
import { closeLater, counted } from '../support/node.js';
import { newMuid } from '../support/scripted-peer.js';
import { until } from '../support/wait.js';
import { NO_GTK_EDITION, startGtkEdition } from './support/gtk-edition.js';
import { GtkGnutella } from './support/gtk-gnutella.js';
import { linkGtks, startLine } from './support/line.js';
import { countPackets, filterPackets } from './support/loss.js';
import { ProxiedSearch } from './support/proxied-search.js';

const GTK_IP = '203.0.113.2';
const MOST_LATE_MS = 2000;
const TO_GTK = `meta l4proto udp ip daddr ${GTK_IP}`;

type Line = Awaited<ReturnType<typeof startLine>>;

let gtk: GtkGnutella;
beforeAll(async () => void (gtk = await GtkGnutella.start({ ip: GTK_IP })), 300_000);
afterAll(() => gtk.stop());

/** About as much as a real hit has, and as hard to deflate. */
const xmlOf = (length: number) => ({ xml: Buffer.from(randomBytes(length).toString('base64').slice(0, length)) });

/** Times each result from its sending to its first arrival. */
class Stopwatch {
  private readonly sentAt = new Map<string, number>();
  private readonly tookMs = new Map<string, number>();

  constructor(readonly search: ProxiedSearch) {}

  /** `hits` of `entriesEach` results, evenly over `overMs`. */
  async answer(hits: number, entriesEach: number, overMs = 0, extra: () => object = () => ({})) {
    const start = performance.now();
    for (let number = 0; number < hits; number++) {
      if (overMs > 0) await sleep(start + (number * overMs) / hits - performance.now());
      const [hit] = this.search.answer(1, entriesEach, extra());
      for (const { name } of parseEntries(hit!)) this.sentAt.set(name, performance.now());
    }
  }

  onResult(name: string) {
    const sentAt = this.sentAt.get(name);
    if (sentAt !== undefined && !this.tookMs.has(name)) this.tookMs.set(name, performance.now() - sentAt);
  }

  async expectAllInTime(results: number, { far, settled }: Line, withoutOsqhMs = 0) {
    await until(() => this.tookMs.size >= results, 'all results', 20_000).catch(() => undefined);
    await settled();
    const latestMs = Math.round(Math.max(...this.tookMs.values()));
    const { acknowledged, tcpReasons } = far.stats.hits;
    console.log(
      `${this.tookMs.size} of ${results} results, the slowest after ${latestMs} ms.`,
      `Hits so far by UDP: ${acknowledged.messages}. By TCP: ${JSON.stringify(counted(tcpReasons))}`,
    );
    expect(this.tookMs.size).toBe(results);
    expect(latestMs - withoutOsqhMs).toBeLessThanOrEqual(MOST_LATE_MS);
    return latestMs;
  }
}

async function timedSearch({ chain }: Line) {
  const watch = new Stopwatch(await chain.search());
  chain.searcher.onMessage = (message) => {
    if (kindOf(message) === 'queryHit') for (const { name } of parseEntries(message)) watch.onResult(name);
  };
  return watch;
}

let searchesByLeaf = 0;

/** The GTK edition logs each result as it shows it. */
async function timedSearchBy(leaf: GtkGnutella, { chain }: Line) {
  // Once a scripted search gets through, so will the leaf's.
  await chain.search();
  const text = `tuning fork real${++searchesByLeaf}`;
  await leaf.shell(`search add "${text}"`);
  const query = await until(
    () => chain.responder.all('query').find((one) => parseQuery(one).text === text),
    text,
    120_000,
  );
  const watch = new Stopwatch(new ProxiedSearch(chain, newMuid(), query));
  let read = leaf.log.length;
  const reader = setInterval(() => {
    const lines = leaf.log.slice(read, leaf.log.lastIndexOf('\n'));
    read += lines.length;
    for (const [, name] of lines.matchAll(/name="(.*?)"/g)) watch.onResult(name!);
  }, 20);
  closeLater({ close: () => clearInterval(reader) });
  return watch;
}

async function expectRareSearchByUdp(line: Line) {
  const { far, near } = line;
  const measure = () => [far.stats.hits.acknowledged.messages, near.stats.hits.received.messages];
  const [byUdp, byTcp] = measure();
  const watch = await timedSearch(line);
  await watch.answer(3, 1, 1500);
  await watch.expectAllInTime(3, line);
  expect(measure()).toEqual([byUdp! + 3, byTcp]);
}

describe.for([2, 3])('through %i nodes', { timeout: 300_000 }, (length) => {
  test("a leaf's popular search gets 300 results in 10 s, and its next, rare one goes by UDP", async () => {
    const line = await startLine(gtk, length);
    const watch = await timedSearch(line);
    // gtk-gnutella counts only the results that come while it still widens the search, so the first 50 come at once.
    await watch.answer(10, 5);
    await watch.answer(50, 5, 10_000);
    await watch.expectAllInTime(300, line);
    const { acknowledged, tcpReasons } = line.far.stats.hits;
    expect([acknowledged.messages >= 10, tcpReasons.noClaim > 0, tcpReasons.passedOver > 0]).toEqual([
      true,
      true,
      true,
    ]);
    await expectRareSearchByUdp(line);
  });

  // The link between two gtk-gnutellas has a delay of its own, so this one is also run without OSQH.
  test.skipIf(NO_GTK_EDITION)("a real gtk-gnutella leaf's gets 990 results in 30 s", async () => {
    const leaf = await startGtkEdition({ ip: `203.0.113.${50 + length}`, settings: { send_oob_queries: false } });
    await linkGtks(leaf, gtk);
    let withoutOsqhMs = Infinity;
    for (const osqh of [false, true]) {
      const line = await startLine(gtk, length, { osqh });
      const watch = await timedSearchBy(leaf, line);
      await watch.answer(198, 5, 30_000);
      withoutOsqhMs = await watch.expectAllInTime(990, line, withoutOsqhMs);
      expect(line.far.stats.hits.acknowledged.messages > 0).toBe(osqh);
      await Promise.all(line.nodes.map((node) => node.stop()));
    }
  });

  test('when UDP cannot reach the querier, one node waits, and for one search only', async () => {
    const line = await startLine(gtk, length);
    closeLater(filterPackets(`${TO_GTK} drop`));
    for (let searches = 0; searches < 2; searches++) {
      const watch = await timedSearch(line);
      await watch.answer(10, 1);
      await watch.expectAllInTime(10, line);
    }
    expect(counted(line.far.stats.hits.tcpReasons)).toEqual({ offerUnacknowledged: 10, unreachable: 10 });
    const offers = line.nodes.map(({ core }) => core.hits.shortcut.stats.indications);
    expect(offers.reduce((sum, count) => sum + count)).toBe(1);
  });

  test("when the querier's NAT forgets its mapping in the middle of a search", async () => {
    const line = await startLine(gtk, length);
    const watch = await timedSearch(line);
    await watch.answer(5, 1);
    await watch.expectAllInTime(5, line);
    closeLater(filterPackets(`${TO_GTK} drop`));
    await watch.answer(20, 1, 2000);
    await watch.expectAllInTime(25, line);
    expect(line.far.stats.hits.acknowledged.messages).toBe(5);
  });

  test('when the path takes only small datagrams, so that the offer gets through and the hits do not', async () => {
    const line = await startLine(gtk, length);
    closeLater(filterPackets(`${TO_GTK} meta length > 576 drop`));
    const watch = await timedSearch(line);
    await watch.answer(20, 1, 2000, () => xmlOf(1500));
    await watch.expectAllInTime(20, line);
    expect(line.far.stats.hits.tcpReasons.hitUnacknowledged).toBeGreaterThan(0);
    await expectRareSearchByUdp(line);
  });

  test('with --udp-rate 2KiB and 45 hits', async () => {
    const line = await startLine(gtk, length, { udpRate: 2048 });
    const watch = await timedSearch(line);
    await watch.answer(45, 1, 0, () => xmlOf(900));
    await watch.expectAllInTime(45, line);
    const { acknowledged, tcpReasons } = line.far.stats.hits;
    expect([acknowledged.messages > 0, tcpReasons.hitUnacknowledged > 0]).toEqual([true, true]);
  });

  test("a leaf's Push by TCP reaches a firewalled responder, after each of its hits", async () => {
    const line = await startLine(gtk, length);
    const { searcher, responder } = line.chain;
    const watch = await timedSearch(line);
    for (const fileIndex of [1, 2]) {
      await watch.answer(1, 1, 0, () => ({ firewalled: true }));
      await watch.expectAllInTime(fileIndex, line);
      const downloader = { ip: searcher.socket.localAddress!, port: 6346 };
      searcher.send(encodePush({ muid: newMuid(), ttl: 7 }, { serventGuid: responder.guid, fileIndex, downloader }));
      await until(() => responder.all('push').length === fileIndex, 'the Push', MOST_LATE_MS);
      await sleep(1000);
    }
    const { acknowledged, tcpReasons } = line.far.stats.hits;
    expect([tcpReasons.firewalledResponder, acknowledged.messages]).toEqual([2, 0]);
  });

  test('udpWireBytes is what nftables counts, and one hit takes five datagrams', async () => {
    const line = await startLine(gtk, length);
    const watch = await timedSearch(line);
    const counter = closeLater(countPackets('udp', line.far.address.ip, GTK_IP));
    const { stats } = line.far.core.hits.shortcut;
    await watch.answer(1, 1);
    await watch.expectAllInTime(1, line);
    console.log(`One hit of ${line.far.stats.hits.received.bytes} bytes:`, counter.counted());
    expect(counter.counted()).toEqual({ packets: 5, bytes: stats.udpWireBytes });
    // Hits of one fragment and of several.
    await watch.answer(30, 1, 1000, () => xmlOf(700));
    await watch.answer(3, 1, 1000, () => xmlOf(5000));
    await watch.expectAllInTime(34, line);
    // Offers that go unclaimed after 50 results, and their repeats.
    const popular = await timedSearch(line);
    await popular.answer(10, 5);
    await popular.answer(10, 5, 2000);
    await popular.expectAllInTime(100, line);
    await sleep(1000);
    expect([stats.retransmissions > 0, stats.udpWireBytes]).toEqual([true, counter.counted().bytes]);
  });
});

// The kernel's count of TCP bytes varies with its retransmissions, so it is shown and not compared.
test.for([false, true])(
  'a neighbour gets its hits by TCP, and no datagram (OSQH: %s)',
  { timeout: 300_000 },
  async (osqh) => {
    const line = await startLine(gtk, 1, { osqh });
    const watch = await timedSearch(line);
    const [tcp, udp] = (['tcp', 'udp'] as const).map((by) =>
      closeLater(countPackets(by, line.near.address.ip, GTK_IP)),
    );
    await watch.answer(45, 1, 2000, () => xmlOf(900));
    await watch.expectAllInTime(45, line);
    console.log(`${tcp!.counted().bytes} bytes by TCP`);
    expect(counted(line.near.stats.hits.tcpReasons)).toEqual({ [osqh ? 'neighbour' : 'osqhOff']: 45 });
    expect(udp!.counted().bytes).toBe(0);
  },
);
