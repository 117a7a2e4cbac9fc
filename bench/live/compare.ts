import { loadavg } from 'node:os';
import { fileURLToPath } from 'node:url';
import { isSealed, runSealed } from '../../test/interop/support/namespace.js';
import { medianOf, printResults } from './report.js';
import type { Subject } from './subjects.js';
import { Trial, type TrialPlan, type TrialResult } from './trial.js';

/** gtk-gnutella 1.2.3 finds itself too old about 20 s after its start, so a trial must be over by then. */
export const TIMES = { warmUpSeconds: 3, seconds: 8 };
export const ROUNDS = 3;

export type Contenders = Record<string, () => Promise<Subject>>;

/** The contenders take turns, so that a change in the machine's speed hits them alike. */
export async function compare(
  title: string,
  contenders: Contenders,
  planFor: (contender: string) => TrialPlan,
  rounds: number,
): Promise<void> {
  const trials = Object.entries(contenders).map(([name, start]) => ({ name, start, results: [] as TrialResult[] }));
  for (let round = 0; round < rounds; round++) {
    for (const { name, start, results } of trials) results.push(await Trial.run(start, planFor(name)));
  }
  printResults(title, Object.fromEntries(trials.map(({ name, results }) => [name, medianOf(results)])), true);
  console.log(`Load average: ${loadavg()[0].toFixed(1)}`);
}

/** gtk-gnutella may run only in the sealed namespace. True if the benchmark needed that, and has been run there. */
export function ranSealed(benchmark: string): boolean {
  if (!process.env.GTK_GNUTELLA || isSealed()) return false;
  const runner = fileURLToPath(new URL('../index.ts', import.meta.url));
  if (runSealed([process.execPath, ...process.execArgv, runner, benchmark]) !== 0)
    throw new Error(`the ${benchmark} benchmark failed`);
  return true;
}
