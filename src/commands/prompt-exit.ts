// `process.exit` waits for every thread, and one that is reading a dead network disk never returns.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Worker } from 'node:worker_threads';
import { dieBy } from './signals.js';

const ON_THE_THREAD_POOL = /^(FSReq|FileHandleCloseReq|CloseReq|GetAddrInfoReq)/;
const LOOK_EVERY_MS = 5;

/** Gives a function that exits with 0, or ends the process by SIGTERM if a thread is still stuck after `limitMs`. */
export function preparePromptExit(): (limitMs: number) => Promise<never> {
  const workers = new Set<Worker>();
  process.on('worker', (worker) => workers.add(worker.once('exit', () => workers.delete(worker))));
  const isBusy = (): boolean =>
    workers.size > 0 || process.getActiveResourcesInfo().some((name) => ON_THE_THREAD_POOL.test(name));

  return async (limitMs) => {
    const deadline = performance.now() + limitMs;
    for (const worker of workers) void worker.terminate();
    while (isBusy() && performance.now() < deadline) await sleep(LOOK_EVERY_MS);
    if (isBusy()) dieBy('SIGTERM');
    process.exit(0);
  };
}
