// This node and gtk-gnutella under the same load, over real sockets.
import { compare, isWanted, ranSealed, ROUNDS, TIMES } from './compare.js';
import { ENOUGH_OFFERED, percent, whole } from './report.js';
import { startGtkGnutella, startOsqh, type Subject } from './subjects.js';
import { BATCH_MS, deliveredShare, Trial, type TrialResult, USUAL_SIZE } from './trial.js';
import { MIXES, WORDS_PER_LEAF } from './workload.js';

/** The everyday rate, and then up to about the highest at which gtk-gnutella keeps up on two cores. */
const QUERY_RATES = { plain: [500, 2000, 5000], real: [500, 2000] };

const RATE_STEPS = [7500, 10_000, 15_000, 20_000, 30_000, 45_000, 60_000, 75_000, 100_000];
const RATE_PLAN = { ...USUAL_SIZE, mix: MIXES.plain, writesEachMessage: false, warmUpSeconds: 1, seconds: 4 };
const SUSTAINED_SHARE = 0.99;
const SUSTAINED_MEDIAN_MS = 2000;

function shortfall(result: TrialResult): string | undefined {
  const worst = deliveredShare(result);
  if (worst < SUSTAINED_SHARE) return `only ${percent(worst)} got through`;
  if (result.medianMs > SUSTAINED_MEDIAN_MS) return `the median delay was ${whole(result.medianMs)} ms`;
  return result.loadOffered < ENOUGH_OFFERED ? 'the load generator could not keep up' : undefined;
}

/** A binary search, which takes it that a node that fails at one rate fails at the higher ones. */
async function highestRate(start: () => Promise<Subject>): Promise<string> {
  let [passed, failed] = [-1, RATE_STEPS.length];
  let why = 'no higher rate was tried';
  while (failed - passed > 1) {
    const index = (passed + failed) >> 1;
    const queriesPerSecond = RATE_STEPS[index];
    const problem = shortfall(await Trial.run(start, { ...RATE_PLAN, queriesPerSecond }));
    if (problem) [failed, why] = [index, `at ${whole(queriesPerSecond)}, ${problem}`];
    else passed = index;
  }
  return `${passed < 0 ? `below ${whole(RATE_STEPS[0])}` : whole(RATE_STEPS[passed])} (${why})`;
}

function printMethod(): void {
  const { oobShare, duplicateShare, tlsShare } = MIXES.real;
  console.log(`Method: each trial starts a node in its own process. This process plays ${USUAL_SIZE.ultrapeers} ultrapeers and ${USUAL_SIZE.leaves} leaves, all
deflated, each leaf with a 128K-slot QRP table of ${WORDS_PER_LEAF} words. All join at once. The ultrapeers send two-word queries at random times. Each
query matches one leaf, a tenth also go on to all ultrapeers, and a fifth get a hit at once.
  plain: hits of three entries, and nothing else.
  real: hits like captured ones; ${100 * oobShare}% of the queries ask for OOB, ${100 * duplicateShare}% come twice, and ${100 * tlsShare}% of the links use TLS.
The peers write each message on its own (median of ${ROUNDS} trials), or in batches every ${BATCH_MS} ms (one trial). ${TIMES.seconds} s are measured
after ${TIMES.warmUpSeconds} s of warm-up. CPU time (user and system, all threads) and peak memory (VmHWM) come from /proc.`);
}

export async function run(): Promise<void> {
  if (ranSealed('live')) return;
  printMethod();
  const osqh = { osqh: () => startOsqh() };
  const withoutOsqh = { 'osqh --no-osqh': () => startOsqh('--no-osqh') };
  const gtk = process.env.GTK_GNUTELLA ? { 'gtk-gnutella': () => startGtkGnutella(USUAL_SIZE) } : undefined;
  if (!gtk) console.log('GTK_GNUTELLA is not set, so this node is compared with itself.');

  for (const writesEachMessage of [true, false]) {
    for (const name of ['plain', 'real'] as const) {
      for (const queriesPerSecond of QUERY_RATES[name]) {
        const showsOsqhCost = !gtk || (name === 'real' && queriesPerSecond === 500 && writesEachMessage);
        await compare(
          `${name}, ${whole(queriesPerSecond)} a second, ${writesEachMessage ? 'each on its own' : 'in batches'}`,
          { ...osqh, ...gtk, ...(showsOsqhCost && withoutOsqh) },
          { ...USUAL_SIZE, ...TIMES, mix: MIXES[name], queriesPerSecond, writesEachMessage },
          writesEachMessage ? ROUNDS : 1,
        );
      }
    }
  }

  if (!isWanted('highest rate')) return;
  console.log(`\nHighest of ${RATE_STEPS.map(whole).join(', ')} plain queries a second, in batches,
at which for ${RATE_PLAN.seconds} s ${percent(SUSTAINED_SHARE)} of the queries and hits get through, with a median delay under ${SUSTAINED_MEDIAN_MS} ms:`);
  for (const [name, start] of Object.entries({ ...osqh, ...gtk }))
    console.log(`  ${name}: ${await highestRate(start)}`);
}
