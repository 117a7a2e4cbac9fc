// One node with 10,000 leaves, before and after a restart.
import { formatBytes } from '../../src/base/format.js';
import { isWanted } from '../live/compare.js';
import { cpuMicros } from '../live/meters.js';
import { printResults, whole } from '../live/report.js';
import { startOsqh, type Subject } from '../live/subjects.js';
import { Trial, type TrialPlan, type TrialResult } from '../live/trial.js';
import { MIXES } from '../live/workload.js';

const PLAN: TrialPlan = {
  ultrapeers: 50,
  leaves: 10_000,
  mix: MIXES.real,
  tlsMakes: ['gtkGnutella', 'limeWire'],
  queriesPerSecond: 2000,
  writesEachMessage: true,
  warmUpSeconds: 5,
  // Long enough for every leaf to be pinged.
  seconds: 30,
};
const CALLS_WITHIN_MS = 45_000;

async function joinAndMeasure(trial: Trial, node: Subject, when: string): Promise<TrialResult> {
  const { peers } = trial;
  const [start, cpuBefore, retriesBefore] = [performance.now(), cpuMicros(node.pid), peers.retries];
  await peers.join(node.address, CALLS_WITHIN_MS);
  const seconds = (performance.now() - start) / 1000;
  const cpuMs = (cpuMicros(node.pid) - cpuBefore) / 1000 / peers.all.length;
  console.log(
    `${when}: all joined in ${seconds.toFixed(1)} s, with ${whole(peers.retries - retriesBefore)} calls repeated, for ${cpuMs.toFixed(2)} ms of CPU each`,
  );
  const result = await trial.measure(node);
  const linked = peers.all.filter(({ isOpen }) => isOpen).length;
  console.log(`${when}: ${whole(linked)} still linked at the end, in ${formatBytes(result.peakMemoryBytes)} at most`);
  return result;
}

export async function run(): Promise<void> {
  console.log(`Method: the real mix of the live benchmark, with ${PLAN.ultrapeers} ultrapeers and ${whole(PLAN.leaves)} leaves, at ${whole(PLAN.queriesPerSecond)} queries a second
for ${PLAN.warmUpSeconds + PLAN.seconds} s. The peers all call within ${CALLS_WITHIN_MS / 1000} s. The node is then stopped and started again on its port, and they call again.\n`);
  const trial = await Trial.prepare(PLAN);
  const results: Record<string, TrialResult[]> = {};
  let port = 0;
  try {
    for (const when of ['first start', 'after a restart'].filter(isWanted)) {
      const node = await startOsqh('--max-leaves', String(PLAN.leaves), '--port', String(port));
      port = node.address.port;
      try {
        results[when] = [await joinAndMeasure(trial, node, when)];
      } finally {
        await node.stop();
      }
      await Promise.all(trial.peers.all.map(({ closed }) => closed));
    }
  } finally {
    trial.close();
  }
  printResults('', results);
}
