import { loadavg } from 'node:os';
import { fileURLToPath } from 'node:url';
import { isSealed, runSealed } from '../../test/interop/support/namespace.js';
import { printResults } from './report.js';
import type { Subject } from './subjects.js';
import { Trial, type TrialPlan, type TrialResult } from './trial.js';

export const TIMES = { warmUpSeconds: 3, seconds: 8 };
export const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 3);

export type Contenders = Record<string, () => Promise<Subject>>;

/** `BENCH_ONLY` is a regular expression that picks the parts of a benchmark by their titles. */
export const isWanted = (title: string): boolean => new RegExp(process.env.BENCH_ONLY ?? '').test(title);

/** The contenders take turns, so that a change in the machine's speed hits them alike. */
export async function compare(title: string, contenders: Contenders, plan: TrialPlan, rounds = ROUNDS): Promise<void> {
  if (!isWanted(title)) return;
  const results: Record<string, TrialResult[]> = {};
  for (let round = 0; round < rounds; round++) {
    for (const [name, start] of Object.entries(contenders)) (results[name] ??= []).push(await Trial.run(start, plan));
  }
  printResults(title, results, true);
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
