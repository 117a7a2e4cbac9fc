import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Stats } from '../../src/routing/stats.js';
import type { Endpoint } from '../../src/wire/address.js';

const ANSWER_LIMIT_MS = 60_000;

export type Gauge =
  'heap' | 'heapPages' | 'external' | 'rss' | 'timers' | 'descriptors' | 'links' | 'routes' | 'sources';

export interface Sample extends Record<Gauge, number> {
  address: Endpoint;
  /** Warnings and errors in the log. */
  complaints: number;
  stats: Stats;
}

/** Starts the node in a process of its own, which stops when this one does. */
export async function startSubject() {
  const dataDir = mkdtempSync(join(tmpdir(), 'osqh-soak-'));
  process.once('exit', () => rmSync(dataDir, { recursive: true, force: true }));
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1));
  const child = fork(new URL('node-process.js', import.meta.url), [dataDir], { execArgv: ['--expose-gc'] });
  const exited = once(child, 'exit');
  const answer = async (): Promise<Sample> =>
    (await once(child, 'message', { signal: AbortSignal.timeout(ANSWER_LIMIT_MS) }))[0];
  return {
    atRest: await answer(),
    sample(): Promise<Sample> {
      if (!child.connected) throw new Error(`the node has died (${child.signalCode ?? child.exitCode})`);
      child.send('sample');
      return answer();
    },
    /** Its exit code, or null if it had to be killed. */
    async stop(): Promise<number | null> {
      if (child.connected) child.disconnect();
      const deadline = setTimeout(() => child.kill('SIGKILL'), ANSWER_LIMIT_MS);
      await exited;
      clearTimeout(deadline);
      return child.exitCode;
    },
  };
}
