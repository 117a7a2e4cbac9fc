import { errorMessage } from '../../base/errors.js';
import { nextTurn } from '../../base/next-turn.js';
import { type FileHashes, hashFiles } from '../../tiger/hash-files.js';
import { tigerIsFast } from '../../tiger/tiger.js';
import { Column } from '../index/column.js';
import type { Entries } from '../index/entries.js';
import { type Entry, type Hashes, needOf, NEEDS } from '../index/entry.js';
import { compareStamps, shortStampOf, sizeOf, type Stamp } from '../index/stamp.js';
import type { TreeStore } from '../store/tree-store.js';
import { contentKindOf } from './private-files.js';
import type { Rules } from './rules.js';
import type { Share } from './shares.js';

const MAX_BATCHES = 3;
const BATCH_FILES = 256;
const FILES_PER_TURN = 32;
const BATCH_BYTES = 4 * 1024 * 1024;
/** Each is four times as large as the one before. The first holds all files that take no time to read. */
const SIZE_CLASSES = 16;
const SMALLEST_CLASS_BYTES = 256 * 1024;
const FIRST_TREE_RANK = 1 + (1 + NEEDS.indexOf('tree')) * SIZE_CLASSES;
const READING = -1;

interface Job {
  row: number;
  path: string;
  realPath: string;
  stamp: Stamp;
  size: number;
}

export interface HasherParts {
  share: Share;
  entries: Entries;
  rules: Rules;
  trees: TreeStore;
  signal: AbortSignal;
  /** The file is not as its entry says, or cannot be read. */
  onFailure(path: string, stamp: Stamp, error: unknown): Promise<void>;
}

/** Lower goes first: what a client waits for, then by need, and within each the small files. Ranks count from 1. */
function rankOf(urgency: number, size: number): number {
  const sizeClass = Math.ceil(Math.log2(Math.max(1, size / SMALLEST_CLASS_BYTES)) / 2);
  return 1 + urgency * SIZE_CLASSES + Math.min(SIZE_CLASSES - 1, sizeClass);
}

/** Reads one share's files for their hashes. A file that outranks all that is being read does not wait for it. */
export class Hasher {
  /** Adding a tree to a file on offer does not count. */
  done = { files: 0, bytes: 0 };
  private readonly queues: { rows: number[]; next: number }[] = [];
  /** For each row, the queue that it stands in, or `READING`. Places that it has left behind are passed over. */
  private readonly ranks = new Column();
  private readonly batches = new Set<{ rank: number; bytesRead: number }>();
  private readonly askers = new Map<string, { read: Promise<void>; resolve(): void }>();
  private onIdle: (() => void)[] = [];

  constructor(private readonly parts: HasherParts) {
    parts.signal.addEventListener('abort', () => {
      for (const path of this.askers.keys()) this.answer(path);
      this.start();
    });
  }

  /** Of files that are not done yet. */
  get bytesUnderWay(): number {
    return [...this.batches].reduce((sum, { rank, bytesRead }) => sum + (rank < FIRST_TREE_RANK ? bytesRead : 0), 0);
  }

  /** The count starts again, unless work that it counts is still going on. */
  recount(): void {
    if (this.isIdle) this.done = { files: 0, bytes: 0 };
  }

  /** Queues the file if it needs reading. Nothing is read before `start`. */
  consider(row: number, entry: Entry): void {
    const need = needOf(entry);
    if (!need || (need === 'tree' && !tigerIsFast())) return;
    this.enqueue(row, rankOf(1 + NEEDS.indexOf(need), sizeOf(entry.stamp!)));
  }

  /** Reads a file ahead of the others. Resolves when its entry has the outcome. */
  readNow({ path, stamp }: Entry): Promise<void> {
    const { entries, signal } = this.parts;
    if (signal.aborted) return Promise.resolve();
    if (!this.askers.has(path)) {
      let resolve!: () => void;
      const read = new Promise<void>((settle) => (resolve = settle));
      this.askers.set(path, { read, resolve });
    }
    const { read } = this.askers.get(path)!;
    this.enqueue(entries.rowOf(path)!, rankOf(0, sizeOf(stamp!)));
    this.start();
    return read;
  }

  /** Resolves when only trees are left to add. */
  finish(): Promise<void> {
    return new Promise((resolve) => {
      this.onIdle.push(resolve);
      this.start();
    });
  }

  start(): void {
    const { aborted } = this.parts.signal;
    const bestRunning = (): number => Math.min(...[...this.batches].map(({ rank }) => rank));
    for (let rank = 1; rank < this.queues.length && rank < bestRunning() && !aborted; rank++) {
      const jobs = this.batches.size < MAX_BATCHES ? this.take(rank) : [];
      if (jobs.length > 0) void this.read(rank, jobs);
    }
    if (aborted || this.isIdle) for (const resolve of this.onIdle.splice(0)) resolve();
    for (const path of this.askers.keys()) if (!isReadable(this.parts.entries.get(path))) this.answer(path);
  }

  private get isIdle(): boolean {
    const isQueued = this.queues.some(({ rows }, rank) => rank < FIRST_TREE_RANK && rows.length > 0);
    return !isQueued && [...this.batches].every(({ rank }) => rank >= FIRST_TREE_RANK);
  }

  private enqueue(row: number, rank: number): void {
    const standing = this.ranks.get(row);
    if (standing !== 0 && standing <= rank) return;
    this.ranks.set(row, rank);
    (this.queues[rank] ??= { rows: [], next: 0 }).rows.push(row);
  }

  private take(rank: number): Job[] {
    const { entries, share } = this.parts;
    const queue = this.queues[rank];
    const jobs: Job[] = [];
    for (let bytes = 0; queue && queue.next < queue.rows.length && jobs.length < BATCH_FILES && bytes < BATCH_BYTES;) {
      const row = queue.rows[queue.next++]!;
      if (this.ranks.get(row) !== rank) continue;
      // A disk that has left may leave a million rows here, too many to unpack.
      const entry = entries.stateAt(row) === 'away' ? undefined : entries.at(row);
      const isWanted =
        isReadable(entry) && entry.share === share.number && (needOf(entry) || this.askers.has(entry.path));
      this.ranks.set(row, isWanted ? READING : 0);
      if (!isWanted) continue;
      const { path, realPath = path, stamp } = entry;
      jobs.push({ row, path, realPath, stamp, size: sizeOf(stamp) });
      bytes += sizeOf(stamp);
    }
    if (queue && queue.next === queue.rows.length) this.queues[rank] = { rows: [], next: 0 };
    return jobs;
  }

  private async read(rank: number, jobs: Job[]): Promise<void> {
    const { signal } = this.parts;
    const batch = { rank, bytesRead: 0 };
    this.batches.add(batch);
    const onProgress = (bytes: number): void => void (batch.bytesRead += bytes);
    let settled = 0;
    try {
      for await (const [job, result] of hashFiles(jobs, { signal, onProgress, withTrees: tigerIsFast() })) {
        batch.bytesRead = Math.max(0, batch.bytesRead - job.size);
        await this.settle(jobs[settled++]!, result);
        if (settled % FILES_PER_TURN === 0) await nextTurn();
      }
    } catch (error) {
      // The thread could not start, which says nothing about the files.
      const fault = Object.assign(new Error(errorMessage(error)), { code: 'EAGAIN' });
      for (const job of jobs.slice(settled)) await this.settle(job, fault);
    }
    this.batches.delete(batch);
    this.start();
  }

  private async settle({ row, path, stamp }: Job, result: FileHashes | Error): Promise<void> {
    const { entries, trees, share } = this.parts;
    const failed = result instanceof Error || compareStamps(stamp, shortStampOf(result.stats)) !== 'same';
    if (failed) {
      await this.parts.onFailure(path, stamp, result instanceof Error ? result : new Error('it changes as it is read'));
    } else {
      if (result.tree?.row) await trees.write(result.tree.root, result.tree.row);
      const entry = entries.get(path);
      if (isReadable(entry) && entry.stamp === stamp) this.keep(entry, stamp, result);
    }
    this.ranks.set(row, 0);
    // It may have changed meanwhile, or left its row to another file. One that failed as it is waits for the next scan.
    const entry = entries.at(row);
    if (entry?.share === share.number && !(failed && entry.stamp === stamp)) this.consider(row, entry);
    this.answer(path);
  }

  private keep(entry: Entry, stamp: Stamp, { sha1, tree, head }: FileHashes): void {
    const { entries, rules } = this.parts;
    if (needOf(entry) === 'hash' || needOf(entry) === 'check') {
      this.done.files++;
      this.done.bytes += sizeOf(stamp);
    }
    const content = contentKindOf(head);
    const hashes: Hashes = { stamp, sha1, tigerRoot: tree?.root, index: entries.indexFor(sha1, entry.hashes), content };
    entries.put({ ...entry, state: rules.reasonForContent(content) ?? 'offered', hashes });
  }

  private answer(path: string): void {
    this.askers.get(path)?.resolve();
    this.askers.delete(path);
  }
}

function isReadable(entry: Entry | undefined): entry is Entry & { stamp: Stamp } {
  return entry?.state === 'waiting' || entry?.state === 'offered';
}
