// What the node needs when idle, for each leaf, and under a long load of OOB queries.
import { setTimeout as sleep } from 'node:timers/promises';
import { formatBytes } from '../../src/base/format.js';
import { formatTable } from '../../src/base/table.js';
import { peakResidentBytes, residentBytes } from '../live/meters.js';
import { printResults, whole } from '../live/report.js';
import { startOsqh, type Subject } from '../live/subjects.js';
import { Trial, type TrialPlan, USUAL_SIZE } from '../live/trial.js';
import { MIXES } from '../live/workload.js';

const MiB = 2 ** 20;
const SETTLE_MS = 2000;
/** A leaf's cost is the growth from the first number of leaves to the second. */
const LEAF_STEPS = [1000, 3000] as const;
/** The sizing table gives each leaf a full window, as one has that has stayed for long. */
const INFLATE_WINDOW = 32 * 1024;
const BUDGETS = [128, 512, 1024];
const HEADROOM = 0.1;
const MAX_LEAVES = 10_000;

const BUSY: TrialPlan = {
  ...USUAL_SIZE,
  mix: MIXES.real,
  queriesPerSecond: 2000,
  writesEachMessage: true,
  warmUpSeconds: 0,
  // By then the route table is full.
  seconds: 60,
};
const ALL_OOB: TrialPlan = { ...BUSY, mix: { ...MIXES.plain, oobShare: 1 }, queriesPerSecond: 5000, seconds: 300 };

async function withNode<T>(measure: (node: Subject) => Promise<T>): Promise<T> {
  const node = await startOsqh('--max-leaves', String(MAX_LEAVES));
  try {
    return await measure(node);
  } finally {
    await node.stop();
  }
}

/** The resident set with this many leaves: just after they have joined, and once each has filled its window. */
function residentWith(leaves: number, tlsShare: number): Promise<[number, number]> {
  return withNode(async ({ address, pid }) => {
    const trial = await Trial.prepare({ ...BUSY, leaves, mix: { ...MIXES.plain, tlsShare } });
    try {
      await trial.peers.joinOneByOne(address);
      await sleep(SETTLE_MS);
      const joined = residentBytes(pid);
      await trial.peers.sendFiller(INFLATE_WINDOW);
      await sleep(SETTLE_MS);
      return [joined, residentBytes(pid)];
    } finally {
      trial.close();
    }
  });
}

async function bytesPerLeaf(tlsShare: number): Promise<number[]> {
  const [few, many] = LEAF_STEPS;
  const [before, after] = [await residentWith(few, tlsShare), await residentWith(many, tlsShare)];
  return after.map((bytes, at) => (bytes - before[at]) / (many - few));
}

export async function run(): Promise<void> {
  const idle = await withNode(({ pid }) => sleep(SETTLE_MS).then(() => peakResidentBytes(pid)));
  console.log(`Idle, with the peak of the first start: ${formatBytes(idle)}\n`);

  const [plain, tls] = [await bytesPerLeaf(0), await bytesPerLeaf(1)];
  const rows = [
    ['without TLS', ...plain.map(formatBytes)],
    ['with TLS', ...tls.map(formatBytes)],
  ];
  console.log(formatTable(['each deflated leaf with a 64K-slot table', 'new', 'after 32 KiB'], rows).join('\n'));

  const { peakMemoryBytes: busy } = await Trial.run(startOsqh, BUSY);
  console.log(
    `\nWith ${BUSY.ultrapeers} ultrapeers, ${BUSY.leaves} leaves and a full route table, under the real mix at ${whole(BUSY.queriesPerSecond)} queries a second: ${formatBytes(busy)}\n`,
  );
  const halfTls = (plain[1] + tls[1]) / 2;
  // Half of the real mix's leaves use TLS.
  const withoutLeaves = busy - BUSY.leaves * halfTls;
  const leavesIn = (budget: number, perLeaf: number): number =>
    Math.max(0, Math.min(MAX_LEAVES, Math.floor(((1 - HEADROOM) * budget * MiB - withoutLeaves) / perLeaf)));
  const fits = BUDGETS.map((budget) => [
    `${budget} MiB`,
    ...[plain[1], halfTls, tls[1]].map((perLeaf) => leavesIn(budget, perLeaf)),
  ]);
  console.log(formatTable([`leaves in ${100 * (1 - HEADROOM)}% of`, 'no TLS', 'half TLS', 'all TLS'], fits).join('\n'));

  printResults(`Every query OOB, for ${ALL_OOB.seconds} s`, { osqh: await Trial.run(startOsqh, ALL_OOB) });
}
