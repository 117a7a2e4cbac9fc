// What the node needs when idle, for each leaf, and under a long load.
import { setTimeout as sleep } from 'node:timers/promises';
import { formatBytes } from '../../src/base/format.js';
import { formatTable } from '../../src/base/table.js';
import { peakResidentBytes, residentBytes } from '../live/meters.js';
import { whole } from '../live/report.js';
import { startOsqh, type Subject } from '../live/subjects.js';
import { Trial, type TrialPlan, USUAL_SIZE } from '../live/trial.js';
import { MIXES } from '../live/workload.js';

const MiB = 2 ** 20;
const SETTLE_MS = 2000;
/** A leaf's cost is the growth from the first number of leaves to the second. */
const LEAF_STEPS = [1000, 3000] as const;
/** The sizing table gives each leaf a full window, as one has that has stayed for long. */
const INFLATE_WINDOW = 32 * 1024;
const JOIN_MS_PER_LEAF = 5;
const BUDGETS = [192, 256, 512, 1024];
const HEADROOM = 0.1;
const MAX_LEAVES = 10_000;

const BUSY: TrialPlan = {
  ...USUAL_SIZE,
  mix: MIXES.real,
  tlsMakes: ['gtkGnutella', 'limeWire'],
  queriesPerSecond: 2000,
  writesEachMessage: true,
  warmUpSeconds: 0,
  // By then the route table is full.
  seconds: 60,
};

async function withNode<T>(measure: (node: Subject) => Promise<T>): Promise<T> {
  const node = await startOsqh('--max-leaves', String(MAX_LEAVES));
  try {
    return await measure(node);
  } finally {
    await node.stop();
  }
}

/** What a leaf adds to the resident set, once it has filled its window. */
function bytesPerLeaf(tlsShare: number): Promise<number> {
  const [few, many] = LEAF_STEPS;
  return withNode(async ({ address, pid }) => {
    const trial = await Trial.prepare({ ...BUSY, leaves: many, mix: { ...MIXES.plain, tlsShare } });
    const residentWith = async (leaves: number): Promise<number> => {
      await trial.peers.join(address, JOIN_MS_PER_LEAF * (leaves - trial.peers.leaves.length), leaves);
      await trial.peers.sendFiller(INFLATE_WINDOW);
      await sleep(SETTLE_MS);
      return residentBytes(pid);
    };
    try {
      const before = await residentWith(few);
      return ((await residentWith(many)) - before) / (many - few);
    } finally {
      trial.close();
    }
  });
}

/** The peak of a node whose tables are all full: its routes, and the windows of its links. */
function busyBytes(): Promise<number> {
  return withNode(async (node) => {
    const trial = await Trial.prepare(BUSY);
    try {
      await trial.peers.join(node.address);
      await trial.peers.sendFiller(INFLATE_WINDOW);
      return (await trial.measure(node)).peakMemoryBytes;
    } finally {
      trial.close();
    }
  });
}

export async function run(): Promise<void> {
  const idle = await withNode(({ pid }) => sleep(SETTLE_MS).then(() => peakResidentBytes(pid)));
  console.log(`Idle, with the peak of the first start: ${formatBytes(idle)}\n`);

  const [plain, tls] = [await bytesPerLeaf(0), await bytesPerLeaf(1)];
  console.log(`Each deflated leaf with a 128K-slot table: ${formatBytes(plain)}, or ${formatBytes(tls)} with TLS`);

  const busy = await busyBytes();
  console.log(
    `\nWith ${BUSY.ultrapeers} ultrapeers, ${BUSY.leaves} leaves and a full route table, under the real mix at ${whole(BUSY.queriesPerSecond)} queries a second: ${formatBytes(busy)}\n`,
  );
  const halfTls = (plain + tls) / 2;
  // Half of the real mix's leaves use TLS.
  const withoutLeaves = busy - BUSY.leaves * halfTls;
  const leavesIn = (budget: number, perLeaf: number): number =>
    Math.max(0, Math.min(MAX_LEAVES, Math.floor(((1 - HEADROOM) * budget * MiB - withoutLeaves) / perLeaf)));
  const fits = BUDGETS.map((budget) => [
    `${budget} MiB`,
    ...[plain, halfTls, tls].map((perLeaf) => leavesIn(budget, perLeaf)),
  ]);
  console.log(formatTable([`leaves in ${100 * (1 - HEADROOM)}% of`, 'no TLS', 'half TLS', 'all TLS'], fits).join('\n'));
}
