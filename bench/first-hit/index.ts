// How long a real gtk-gnutella's leaf waits for a hit, with and without the shortcut.
import { setTimeout as sleep } from 'node:timers/promises';
import { formatTable } from '../../src/base/table.js';
import { formatEndpoint } from '../../src/wire/address.js';
import { kindOf } from '../../src/wire/message.js';
import { GtkGnutella } from '../../test/interop/support/gtk-gnutella.js';
import { loseDatagrams } from '../../test/interop/support/loss.js';
import { Chain } from '../../test/interop/support/proxied-search.js';
import { ranSealed } from '../live/compare.js';
import { startOsqh } from '../live/subjects.js';

const SEARCHES = 15;
const HITS_EACH = 10;
/** Lets the links fall idle before the hits. */
const PAUSE_MS = 300;
const GTK_IP = '203.0.113.4';
/** Hits for a querier that is a neighbour stay on TCP, so there is another node between. */
const MIDDLE_IP = '203.0.113.5';

const CASES: [name: string, flags: string[], lossPercent: number][] = [
  ['--no-osqh', ['--no-osqh'], 0],
  ['OSQH', [], 0],
  ['OSQH, 20% UDP loss', [], 20],
  ['OSQH, UDP cut off', [], 100],
];

const METHOD = `searcher - gtk-gnutella - osqh - osqh - responder, on idle loopback links, with default settings. ${SEARCHES} searches each get ${HITS_EACH} hits at
once. Times are in ms, from the responder's write to the searcher's read. nftables makes the loss, in both directions.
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

async function measure(flags: string[], lossPercent: number): Promise<string[]> {
  const [gtk, middle] = await Promise.all([
    GtkGnutella.start({ ip: GTK_IP }),
    startOsqh('--host', MIDDLE_IP, ...flags),
  ]);
  const node = await startOsqh('--connect', formatEndpoint(middle.address), ...flags);
  const ends = [node.address.ip, GTK_IP] as const;
  const endLoss = loseDatagrams(lossPercent, [ends[0], ends[1]], [ends[1], ends[0]]);
  try {
    const chain = await Chain.start(gtk, node.address, () => gtk.shell(`node add ${MIDDLE_IP} ${middle.address.port}`));
    const times = [];
    while (times.length < SEARCHES) times.push(await timesOf(chain));
    chain.close();
    return (['first', 'last'] as const).flatMap((which) => {
      const sorted = times.map((each) => each[which]).sort((a, b) => a - b);
      return [sorted[sorted.length >> 1]!, sorted.at(-1)!].map((ms) => ms.toFixed(0));
    });
  } finally {
    endLoss();
    await Promise.all([node.stop(), middle.stop(), gtk.stop()]);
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
