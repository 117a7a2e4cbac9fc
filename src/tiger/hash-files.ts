// SHA-1 and the tree of files, in one read, on threads that exist only while there is work.
import { on } from 'node:events';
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
/** A thread cannot load TypeScript, so tests and benchmarks that run src/ use the built file. */
const WORKER_FILE = new URL(
  import.meta.url.endsWith('.ts') ? '../../dist/tiger/worker.js' : 'worker.js',
  import.meta.url,
);

/** Each batch has a thread to itself, so that a huge file or a hung disk holds up no other caller. */
const idleThreads = new Map<Worker, NodeJS.Timeout>();

function startThread(): Worker {
  // No flags are passed on: --input-type, for one, would stop a thread from loading a file.
  const thread = new Worker(WORKER_FILE, { execArgv: [] });
  // An error may come while no batch is listening, and must not end the process.
  return thread.on('error', () => undefined).on('exit', () => idleThreads.delete(thread));
}

function takeThread(): Worker {
  const [thread = startThread()] = idleThreads.keys();
  clearTimeout(idleThreads.get(thread));
  idleThreads.delete(thread);
  thread.ref();
  return thread;
}

function releaseThread(thread: Worker): void {
  const end = (): void => {
    idleThreads.delete(thread);
    void thread.terminate();
  };
  thread.unref();
  idleThreads.set(thread, setTimeout(end, IDLE_MS).unref());
}

/** Gives no outcomes after an abort. */
async function hashBatch(batch: Batch, { signal, onProgress }: HashOptions): Promise<Outcome[]> {
  const thread = takeThread();
  try {
    const reports = on(thread, 'message', { signal, close: ['exit'] }) as AsyncIterable<[Report]>;
    thread.postMessage(batch);
    for await (const [{ bytesRead, outcomes }] of reports) {
      onProgress?.(bytesRead);
      if (!outcomes) continue;
      releaseThread(thread);
      return outcomes;
    }
    throw new Error('the hashing thread has ended');
  } catch (error) {
    // Not awaited, since the thread may be stuck in a read. Node closes the files that it had open.
    void thread.terminate();
    if (signal?.aborted) return [];
    throw error;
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
  options: HashOptions = {},
): AsyncGenerator<[File, FileHashes | Error]> {
  const { signal, withTrees = true } = options;
  for (const batch of inBatches(files)) {
    if (signal?.aborted) return;
    const request = { files: batch.map(({ realPath, size }) => ({ realPath, size })), withTrees };
    for (const [index, outcome] of (await hashBatch(request, options)).entries()) {
      if (signal?.aborted) return;
      yield [batch[index]!, 'sha1' in outcome ? outcome : Object.assign(new Error(outcome.message), outcome)];
    }
  }
}
