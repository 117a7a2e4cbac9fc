// `npm run soak [-- --minutes N]`: one node under steady load and churn on loopback. See docs/robustness.md.
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { SystemClock } from '../../src/base/clock.js';
import { formatShare } from '../../src/base/format.js';
import { formatTable } from '../../src/base/table.js';
import { balance, type Check, flatness, formatGauge } from './checks.js';
import { Crowd, SIZE } from './crowd.js';
import { Ledger } from './ledger.js';
import { type Gauge, type Sample, startSubject } from './subject.js';
import { UdpHosts } from './udp-hosts.js';

/** By then the routes expire as fast as they come, and the other tables are full. */
const FILLING_MINUTES = 20;
const MIN_MINUTES_JUDGED = 3;
const SAMPLES_PER_MINUTE = 3;
/** The share of the run that has plain UDP only. */
const PLAIN_START = 0.15;
/** An unclaimed hit and an abandoned handshake each take 15 s to go. */
const SETTLING_SECONDS = 60;
/** Time for the last hits to fall back to TCP while their links are still there. */
const LAST_HITS_MS = 20_000;
const COLUMNS: Gauge[] = [
  'heap',
  'heapPages',
  'external',
  'rss',
  'timers',
  'descriptors',
  'links',
  'routes',
  'sources',
];

const minutes = Number(parseArgs({ options: { minutes: { type: 'string', default: '60' } } }).values.minutes);
if (!(minutes > 0 && minutes <= 1440)) {
  console.error('--minutes takes a number above 0, and 1440 at most.');
  process.exit(2);
}

const printRow = (cells: string[]): void => console.log(cells.map((cell) => cell.padStart(12)).join(''));

async function watch(start: number): Promise<Sample[]> {
  const samples: Sample[] = [];
  printRow(['minute', ...COLUMNS, 'hits']);
  for (let count = 1; count <= minutes * SAMPLES_PER_MINUTE; count++) {
    const minute = count / SAMPLES_PER_MINUTE;
    await sleep(Math.max(0, start + minute * 60_000 - performance.now()));
    const sample = await subject.sample();
    samples.push(sample);
    const gauges = COLUMNS.map((gauge) => formatGauge(gauge, sample[gauge]));
    if (Number.isInteger(minute)) printRow([String(minute), ...gauges, String(sample.stats.hits.received.messages)]);
  }
  return samples;
}

/** Waits for the node to come to rest, but not for ever: the checks then say what is left. */
async function settle(): Promise<Sample> {
  for (let seconds = 1; ; seconds++) {
    await sleep(1000);
    const sample = await subject.sample();
    const isAtRest = sample.timers === atRest.timers && sample.descriptors === atRest.descriptors;
    if (isAtRest || seconds === SETTLING_SECONDS) return sample;
  }
}

function report({ stats }: Sample, checks: Check[]): void {
  const { queries, linksOpened, datagrams, datagramsLost } = ledger.counts;
  const lost = formatShare(datagramsLost, datagrams);
  console.log(`\n${queries} queries, ${linksOpened} links, ${datagrams} datagrams (${lost} lost)\n`);
  const outcomes = Object.entries(stats.hits.outcomes).map(([name, { messages }]) => [name, messages]);
  const occurred = outcomes.filter(([, count]) => count !== 0);
  console.log(formatTable(['Outcome', 'Hits'], occurred).join('\n'), '\n');
  const reasons = Object.entries(stats.hits.tcpReasons).filter(([, count]) => count !== 0);
  console.log(formatTable(['Why by TCP', 'Hits'], reasons).join('\n'), '\n');
  const rows = checks.map(({ holds, what, found }) => [holds ? 'ok' : 'FAILED', what, found]);
  console.log(formatTable(undefined, rows).join('\n'));
}

console.log(`${SIZE.ultrapeer} ultrapeers and ${SIZE.leaf} leaves for ${minutes} min, on Node ${process.version}\n`);
const subject = await startSubject();
const { atRest } = subject;
const ledger = new Ledger();
const clock = new SystemClock((error) => {
  throw error;
});
const udp = new UdpHosts(clock, atRest.address, ledger);
const crowd = new Crowd({ node: atRest.address, ledger, udp });
await udp.open();
await crowd.gather();

const start = performance.now();
clock.after(PLAIN_START * minutes * 60_000, () => (udp.acknowledges = true));
const [samples] = await Promise.all([watch(start), crowd.runUntil(start + minutes * 60_000)]);
await sleep(LAST_HITS_MS);
await crowd.disperse();
const last = await settle();
const exitCode = await subject.stop();
udp.close();
clock.stop();

const isLongEnough = minutes >= FILLING_MINUTES + MIN_MINUTES_JUDGED;
const checks = [
  ...(isLongEnough ? flatness(samples.slice(FILLING_MINUTES * SAMPLES_PER_MINUTE)) : []),
  ...balance(atRest, samples, last, ledger),
  { what: 'the node stops by itself', found: `exit code ${exitCode}`, holds: exitCode === 0 },
];
report(last, checks);
if (!isLongEnough)
  console.log(`\nGrowth is judged only in runs of ${FILLING_MINUTES + MIN_MINUTES_JUDGED} min or more.`);
process.exitCode = checks.every(({ holds }) => holds) ? 0 : 1;
