import { Worker } from 'node:worker_threads';
import { nextTurn } from '../../base/next-turn.js';
import type { Disk } from './disk.js';
import type { Facts } from './facts.js';
import type { Question } from './scan-worker.js';

/** Starting a thread costs as much as this many calls through Node's thread pool. */
export const CALLS_BEFORE_THREAD = 500;
const IDLE_MS = 1000;
/** A thread cannot load TypeScript, so this is the built file, whether we run from src/ or from dist/. */
const WORKER_FILE = new URL('../../../dist/upload/library/scan-worker.js', import.meta.url);

/**
 * A short cut for a large scan: a thread that makes many calls for one message, where the thread pool would wake the
 * node for each. It exists only during a long run of calls. Whatever it does not answer, the scanner asks the disk itself.
 */
export class ScanThread {
  private worker: Worker | undefined;
  private callsInRun = 0;
  private idleTimer: NodeJS.Timeout | undefined;
  private readonly askers: ((answer: string) => void)[] = [];

  constructor(
    private readonly disk: Disk,
    private readonly signal: AbortSignal,
  ) {
    signal.addEventListener('abort', () => this.end());
  }

  async factsAt(paths: string[]): Promise<(Facts | null)[]> {
    return (await this.ask<(Facts | null)[]>({ paths }, paths.length)) ?? [];
  }

  /** Null also for a folder with more than `most` names. */
  namesIn(folder: string, most: number): Promise<string[] | null> {
    return this.ask({ folder, most }, 1);
  }

  private async ask<Answer>(question: Question, calls: number): Promise<Answer | null> {
    if (this.signal.aborted) return null;
    this.idleTimer = this.idleTimer?.refresh() ?? setTimeout(() => this.onIdle(), IDLE_MS).unref();
    this.callsInRun += calls;
    if (this.callsInRun < CALLS_BEFORE_THREAD) return null;
    const worker = (this.worker ??= this.start());
    if (!worker) return null;
    worker.postMessage(question);
    const answer = await this.disk.watch(() => new Promise<string>((resolve) => this.askers.push(resolve)));
    // Node hands over up to 1,000 messages in one turn, so a thread that answers at once would hold up all other work.
    await nextTurn();
    return JSON.parse(answer) as Answer | null;
  }

  private start(): Worker | undefined {
    try {
      // No flags are passed on: --input-type, for one, would stop a thread from loading a file.
      const worker = new Worker(WORKER_FILE, { execArgv: [], resourceLimits: { maxYoungGenerationSizeMb: 2 } });
      return worker.on('message', (answer: string) => this.askers.shift()?.(answer)).on('error', () => this.end());
    } catch {
      return void this.end();
    }
  }

  private onIdle(): void {
    if (this.askers.length > 0) this.idleTimer?.refresh();
    else this.end();
  }

  private end(): void {
    clearTimeout(this.idleTimer);
    // Not awaited, since the thread may be stuck on a dead mount.
    void this.worker?.removeAllListeners('message').terminate();
    [this.worker, this.idleTimer, this.callsInRun] = [undefined, undefined, 0];
    for (const resolve of this.askers.splice(0)) resolve('null');
  }
}
