// SHA-1 and the tree of files, in one read, on a thread that exists only while there is work.
import { Worker } from 'node:worker_threads';
import type { FileHashes, FileToHash } from './read-and-hash.js';
import type { Batch, Outcome, Report } from './worker.js';

export type { FileHashes, FileToHash };

export interface HashOptions {
  /** Ends the loop at once, with no error. */
  signal?: AbortSignal;
  /** Told of the bytes read since its last call. */
  onProgress?: (bytes: number) => void;
  /** False for SHA-1 alone. */
  withTrees?: boolean;
}

// A message between threads costs more than hashing a tiny file, so files go in batches.
const BATCH_FILES = 256;
const BATCH_BYTES = 4 * 1024 * 1024;
const IDLE_MS = 2000;
/** A thread cannot load TypeScript, so this is the built file, whether we run from src/ or from dist/. */
const WORKER_FILE = new URL('../../dist/tiger/worker.js', import.meta.url);

interface Job {
  onProgress: (bytes: number) => void;
  resolve: (outcomes: Outcome[]) => void;
  reject: (error: unknown) => void;
}

class HashingThread {
  private static running: HashingThread | undefined;
  // No flags are passed on: --input-type, for one, would stop a thread from loading a file.
  private readonly worker = new Worker(WORKER_FILE, { execArgv: [] });
  private readonly jobs: Job[] = [];
  private idleTimer: NodeJS.Timeout | undefined;

  private constructor() {
    this.worker.on('message', (report: Report) => this.take(report));
    this.worker.on('error', (error) => {
      this.end();
      for (const job of this.jobs.splice(0)) job.reject(error);
    });
  }

  static run(batch: Batch, onProgress: Job['onProgress']): Promise<Outcome[]> {
    const thread = (HashingThread.running ??= new HashingThread());
    clearTimeout(thread.idleTimer);
    thread.worker.ref();
    thread.worker.postMessage(batch);
    return new Promise((resolve, reject) => thread.jobs.push({ onProgress, resolve, reject }));
  }

  private take({ bytesRead, outcomes }: Report): void {
    this.jobs[0]?.onProgress(bytesRead);
    if (outcomes) this.jobs.shift()?.resolve(outcomes);
    if (this.jobs.length > 0) return;
    this.worker.unref();
    this.idleTimer = setTimeout(() => this.end(), IDLE_MS).unref();
  }

  private end(): void {
    if (HashingThread.running === this) HashingThread.running = undefined;
    void this.worker.terminate();
  }
}

function* inBatches<File extends FileToHash>(files: Iterable<File>): Generator<File[]> {
  let batch: File[] = [];
  let bytes = 0;
  for (const file of files) {
    // A large file goes alone, so that the results of the small ones do not wait for it.
    if (batch.length === BATCH_FILES || (batch.length > 0 && bytes + file.size > BATCH_BYTES)) {
      yield batch;
      [batch, bytes] = [[], 0];
    }
    batch.push(file);
    bytes += file.size;
  }
  if (batch.length > 0) yield batch;
}

/** Gives each file in order, with its hashes or with the error that it met. Throws only if the thread itself fails. */
export async function* hashFiles<File extends FileToHash>(
  files: Iterable<File>,
  { signal, onProgress, withTrees = true }: HashOptions = {},
): AsyncGenerator<[File, FileHashes | Error]> {
  const cancelled = new Int32Array(new SharedArrayBuffer(4));
  const cancel = (): void => void Atomics.store(cancelled, 0, 1);
  signal?.addEventListener('abort', cancel);
  try {
    for (const batch of inBatches(files)) {
      if (signal?.aborted) return;
      const request = { files: batch.map(({ realPath, size }) => ({ realPath, size })), withTrees, cancelled };
      const outcomes = await HashingThread.run(request, (bytes) => onProgress?.(bytes));
      for (const [index, outcome] of outcomes.entries()) {
        if (signal?.aborted) return;
        yield [batch[index]!, 'sha1' in outcome ? outcome : Object.assign(new Error(outcome.message), outcome)];
      }
    }
  } finally {
    signal?.removeEventListener('abort', cancel);
  }
}
