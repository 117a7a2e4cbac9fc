// This node and gtk-gnutella under the same load, over real sockets.
import { fileURLToPath } from 'node:url';
import { formatBytes } from '../../src/base/format.js';
import { formatTable } from '../../src/base/table.js';
import { isSealed, runSealed } from '../../test/interop/support/namespace.js';
import { startGtkGnutella, startOsqh, type Subject } from './subjects.js';
import { SEND_EVERY_MS, Trial, type TrialPlan, type TrialResult } from './trial.js';
import { ENTRIES_PER_HIT, LEAVES, ULTRAPEERS, WORDS_PER_LEAF } from './workload.js';

const PLAN: TrialPlan = { queriesPerSecond: 5000, oob: false, warmUpSeconds: 3, seconds: 8 };
/** Long enough to fill the route table and turn it over, which is when memory peaks. */
const LONG_SECONDS = 45;
const ROUNDS = 3;
const RATES = [7500, 10_000, 15_000, 20_000, 30_000, 45_000, 60_000, 75_000, 100_000];
const RATE_PLAN = { ...PLAN, warmUpSeconds: 1, seconds: 4 };
const SUSTAINED_SHARE = 0.99;
const SUSTAINED_MEDIAN_MS = 2000;

interface Contender {
  name: string;
  start: () => Promise<Subject>;
}

const percent = (share: number): string => `${(100 * share).toFixed(2)}%`;
const whole = (value: number): string => Math.round(value).toLocaleString('en-US');

const ROWS: [label: string, field: keyof TrialResult, format: (value: number) => string][] = [
  ['queries a second', 'queriesPerSecond', whole],
  ['CPU for each incoming message (µs)', 'cpuMicrosPerMessage', (micros) => micros.toFixed(1)],
  ['query to hit, median (ms)', 'medianMs', whole],
  ['query to hit, 99th percentile (ms)', 'p99Ms', whole],
  ['TCP bytes written a second', 'tcpBytesPerSecond', whole],
  ['UDP bytes written a second', 'udpBytesPerSecond', whole],
  ['hits delivered', 'hitsDelivered', percent],
  ['queries forwarded to leaves', 'queriesToLeaves', percent],
  ['queries forwarded to ultrapeers', 'queriesToUltrapeers', percent],
  ['peak memory', 'peakMemoryBytes', formatBytes],
];

async function measure({ start }: Contender, plan: TrialPlan): Promise<TrialResult> {
  const subject = await start();
  try {
    return await new Trial(subject, plan).run();
  } finally {
    await subject.stop();
  }
}

function medianOf(trials: TrialResult[]): TrialResult {
  const middle = (field: keyof TrialResult): number =>
    trials.map((trial) => trial[field]).sort((a, b) => a - b)[trials.length >> 1];
  return Object.fromEntries(ROWS.map(([, field]) => [field, middle(field)])) as Record<keyof TrialResult, number>;
}

/** The contenders take turns, so that a change in the machine's speed hits them alike. */
async function compare(title: string, contenders: Contender[], plan: TrialPlan, rounds = 1): Promise<void> {
  const trials = contenders.map((): TrialResult[] => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, contender] of contenders.entries()) trials[index].push(await measure(contender, plan));
  }
  const results = trials.map(medianOf);
  const [first, second] = results;
  const rows = ROWS.map(([label, field, format]) => [
    label,
    ...results.map((result) => format(result[field])),
    second[field] > 0 ? `${(first[field] / second[field]).toFixed(2)}x` : '-',
  ]);
  console.log(`\n${formatTable([title, ...contenders.map(({ name }) => name), 'ratio'], rows).join('\n')}`);
}

function shortfall(result: TrialResult, rate: number): string | undefined {
  const worst = Math.min(result.hitsDelivered, result.queriesToLeaves, result.queriesToUltrapeers);
  if (worst < SUSTAINED_SHARE) return `only ${percent(worst)} got through`;
  if (result.medianMs > SUSTAINED_MEDIAN_MS) return `the median delay was ${whole(result.medianMs)} ms`;
  return result.queriesPerSecond < 0.97 * rate ? 'the load generator could not keep up' : undefined;
}

/** A binary search, which takes it that a node that fails at one rate fails at the higher ones. */
async function highestRate(contender: Contender): Promise<string> {
  let [passed, failed] = [-1, RATES.length];
  let why = 'no higher rate was tried';
  while (failed - passed > 1) {
    const index = (passed + failed) >> 1;
    const problem = shortfall(await measure(contender, { ...RATE_PLAN, queriesPerSecond: RATES[index] }), RATES[index]);
    if (problem) [failed, why] = [index, `at ${whole(RATES[index])}, ${problem}`];
    else passed = index;
  }
  return `${passed < 0 ? `below ${whole(RATES[0])}` : whole(RATES[passed])} (${why})`;
}

export async function run(): Promise<void> {
  if (process.env.GTK_GNUTELLA && !isSealed()) {
    const runner = fileURLToPath(new URL('../index.ts', import.meta.url));
    if (runSealed([process.execPath, ...process.execArgv, runner, 'live']) !== 0)
      throw new Error('the live benchmark failed');
    return;
  }
  const osqh = { name: 'osqh', start: () => startOsqh() };
  const withoutOsqh = { name: 'osqh --no-osqh', start: () => startOsqh('--no-osqh') };
  const gtk = process.env.GTK_GNUTELLA ? { name: 'gtk-gnutella', start: startGtkGnutella } : undefined;

  console.log(`Method: each trial starts a node in its own process. This process plays ${ULTRAPEERS} ultrapeers and ${LEAVES} leaves, all
deflated, each leaf with a 64K-slot QRP table of ${WORDS_PER_LEAF} words. The ultrapeers write two-word queries every ${SEND_EVERY_MS} ms. Each
query matches one leaf, a tenth also go on to all ultrapeers, and a fifth get a hit of ${ENTRIES_PER_HIT} entries at once. ${PLAN.seconds} s are
measured after ${PLAN.warmUpSeconds} s of warm-up. CPU time (user and system, all threads) and peak memory (VmHWM) come from /proc.`);
  if (!gtk) console.log('GTK_GNUTELLA is not set, so this node is compared with itself.');

  await compare(`No OOB, median of ${ROUNDS} trials`, [osqh, gtk ?? withoutOsqh], PLAN, ROUNDS);
  await compare('Every query asks for OOB', gtk ? [osqh, gtk, withoutOsqh] : [osqh, withoutOsqh], {
    ...PLAN,
    oob: true,
  });

  const long = await measure(osqh, { ...PLAN, seconds: LONG_SECONDS });
  const longCpu = long.cpuMicrosPerMessage.toFixed(1);
  console.log(
    `\nosqh for ${LONG_SECONDS} s, with no OOB and its route table full: ${longCpu} µs, peak memory ${formatBytes(long.peakMemoryBytes)}`,
  );

  console.log(`\nHighest of ${RATES.map(whole).join(', ')} queries a second at which, for ${RATE_PLAN.seconds} s,`);
  console.log(
    `${percent(SUSTAINED_SHARE)} of the queries and hits get through, with a median delay under ${SUSTAINED_MEDIAN_MS} ms:`,
  );
  for (const contender of gtk ? [osqh, gtk] : [osqh])
    console.log(`  ${contender.name}: ${await highestRate(contender)}`);
}
