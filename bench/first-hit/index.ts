// How long a real gtk-gnutella's leaf waits for a hit, with and without the shortcut.
import { setTimeout as sleep } from 'node:timers/promises';
import { SystemClock } from '../../src/base/clock.js';
import { formatTable } from '../../src/base/table.js';
import type { Endpoint } from '../../src/wire/address.js';
import { kindOf } from '../../src/wire/message.js';
import { GtkGnutella } from '../../test/interop/support/gtk-gnutella.js';
import { loseDatagrams } from '../../test/interop/support/loss.js';
import { Chain } from '../../test/interop/support/proxied-search.js';
import { ranSealed } from '../live/compare.js';
import { LoadPeer } from '../live/load-peer.js';
import { filler } from '../live/neighbourhood.js';
import { peerIp, startOsqh } from '../live/subjects.js';

const SEARCHES = 15;
const HITS_EACH = 10;
/** Lets the links fall idle before the hits. */
const PAUSE_MS = 300;
const BUSY_EVERY_MS = 2;
const GTK_IP = '203.0.113.4';

const CASES: [name: string, flags: string[], lossPercent: number, isBusy?: boolean][] = [
  ['--no-osqh', ['--no-osqh'], 0],
  ['OSQH', [], 0],
  ['OSQH, 20% UDP loss', [], 20],
  ['OSQH, UDP cut off', [], 100],
  ['--no-osqh, busy', ['--no-osqh'], 0, true],
  ['OSQH, busy', [], 0, true],
];

const METHOD = `searcher - gtk-gnutella - osqh - responder, on idle loopback links, with default settings. ${SEARCHES} searches each get ${HITS_EACH} hits at
once. Times are in ms, from the responder's write to the searcher's read. nftables makes the loss, in both directions.
A busy node gets a message from another leaf every ${BUSY_EVERY_MS} ms, and so reads in rounds.
`;

async function timesOf(chain: Chain): Promise<{ first: number; last: number }> {
  const search = await chain.search();
  await sleep(PAUSE_MS);
  const arrivals: number[] = [];
  chain.searcher.onMessage = (message) => kindOf(message) === 'queryHit' && arrivals.push(performance.now());
  const sentAt = performance.now();
  search.answer(HITS_EACH);
  await search.untilAllArrive();
  return { first: arrivals[0]! - sentAt, last: arrivals.at(-1)! - sentAt };
}

/** Returns the function that ends it. */
async function keepBusy(node: Endpoint): Promise<() => void> {
  const leaf = await LoadPeer.connect(new SystemClock(console.error), node, peerIp(200), 'leaf');
  leaf.writesEachMessage = true;
  const sending = setInterval(() => leaf.queue(filler(0)), BUSY_EVERY_MS);
  return () => {
    clearInterval(sending);
    leaf.close();
  };
}

async function measure(flags: string[], lossPercent: number, isBusy = false): Promise<string[]> {
  const gtk = await GtkGnutella.start({ ip: GTK_IP });
  const node = await startOsqh(...flags);
  const ends = [node.address.ip, GTK_IP] as const;
  const endLoss = loseDatagrams(lossPercent, [ends[0], ends[1]], [ends[1], ends[0]]);
  const endLoad = isBusy ? await keepBusy(node.address) : undefined;
  try {
    const chain = await Chain.start(gtk, node.address, () =>
      gtk.shell(`node add ${node.address.ip} ${node.address.port}`),
    );
    const times = [];
    while (times.length < SEARCHES) times.push(await timesOf(chain));
    chain.close();
    return (['first', 'last'] as const).flatMap((which) => {
      const sorted = times.map((each) => each[which]).sort((a, b) => a - b);
      return [sorted[sorted.length >> 1]!, sorted.at(-1)!].map((ms) => ms.toFixed(0));
    });
  } finally {
    endLoss();
    endLoad?.();
    await Promise.all([node.stop(), gtk.stop()]);
  }
}

export async function run(): Promise<void> {
  if (!process.env.GTK_GNUTELLA)
    return console.log('Skipped: set GTK_GNUTELLA to the path of a headless gtk-gnutella.');
  if (ranSealed('first-hit')) return;
  console.log(METHOD);
  const rows = [];
  for (const [name, ...how] of CASES) rows.push([name, ...(await measure(...how))]);
  console.log(formatTable(['Node', 'First hit, median', 'Worst', 'Last hit, median', 'Worst'], rows).join('\n'));
}
