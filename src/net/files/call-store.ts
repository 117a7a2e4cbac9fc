import { createHash, randomBytes } from 'node:crypto';
import { mkdir } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { errorCodes } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { kernelName, type SocketLock, tryLock, waitForRelease } from '../../base/socket-lock.js';
import { isRecord, StateFile, type StateFormat } from '../../base/state-file.js';
import { type CallPacer, type Hold, LONGEST_HOLD_MS } from '../dialling/call-pacer.js';
import { unlessAborted } from '../dialling/dial.js';

export const MAX_STORED_CALLS = 2000;
/** How long a call waits for a slow disk, and for a process that was stopped while it held the lock. */
const PATIENCE_MS = { disk: 3000, lock: 4000 };
const MAX_LOCK_TURNS = 100;

interface StoredCall extends Omit<Hold, 'leftMs'> {
  /** The process that made it. Each one replaces only its own entries. */
  run: string;
  /** When it stops counting, in milliseconds since 1970. */
  until: number;
}

function readCall(stored: unknown): StoredCall {
  const { run, kind, callee, until } = isRecord(stored) ? stored : ({} as Record<string, unknown>);
  const isKind = typeof kind === 'string' && Object.hasOwn(LONGEST_HOLD_MS, kind);
  if (!isKind || typeof run !== 'string' || typeof callee !== 'string' || typeof until !== 'number')
    throw new Error('it lists something that is no call');
  return { run, kind: kind as Hold['kind'], callee, until };
}

const FORMAT: StateFormat<{ calls: StoredCall[] }> = {
  version: 1,
  read({ calls }) {
    if (!Array.isArray(calls)) throw new Error('it has no list of calls');
    return { calls: calls.map(readCall) };
  },
};

/** Shares a pacer's counts, through `calls.json`, with the earlier runs and the other commands that use a data folder. */
export class CallStore {
  private readonly run = randomBytes(4).toString('hex');
  private readonly file: StateFile<{ calls: StoredCall[] }>;
  private readonly lockName: string;
  private turn: Promise<unknown> = Promise.resolve();
  private isDiskBusy = false;
  private hasSaved = false;
  private savedRevision: number;

  constructor(
    private readonly dataDir: string,
    private readonly pacer: CallPacer,
    log: Log,
    private readonly wallTime: () => number = Date.now,
  ) {
    this.file = new StateFile(join(dataDir, 'calls.json'), FORMAT, log);
    const id = `osqh-calls-${createHash('sha256').update(resolve(dataDir)).digest('hex').slice(0, 16)}`;
    this.lockName = kernelName(id) ?? join(tmpdir(), id);
    this.savedRevision = pacer.revision;
  }

  /**
   * Tells the pacer of the others' calls, runs `decide`, and stores the pacer's own. No other process comes in between.
   * It rejects only if `decide` throws: without the disk, the pacer counts from memory.
   */
  sync<T = void>(decide?: () => T): Promise<T> {
    const synced = this.turn.then(() => this.exchange(decide));
    this.turn = synced.catch(() => undefined);
    return synced as Promise<T>;
  }

  private async exchange<T>(decide?: () => T): Promise<T | undefined> {
    if (this.isDiskBusy) return decide?.();
    const lock = await this.lock();
    try {
      const late = AbortSignal.timeout(PATIENCE_MS.disk);
      const others = await this.onDisk(this.loadOthers(), late);
      if (others) this.pacer.heed(others.map((call) => ({ ...call, leftMs: call.until - this.wallTime() })));
      const decision = decide?.();
      if (others && this.pacer.revision !== this.savedRevision) await this.onDisk(this.save(others), late);
      return decision;
    } finally {
      lock?.release();
    }
  }

  /** Undefined if the file is from a newer version, and must be left alone. */
  private async loadOthers(): Promise<StoredCall[] | undefined> {
    const calls = await this.file.load().then(
      (stored) => stored?.calls ?? [],
      (error: unknown) => (errorCodes(error).length > 0 ? [] : undefined),
    );
    const now = this.wallTime();
    // An end that lies too far ahead was written before the clock was set back.
    const isCurrent = ({ kind, until }: StoredCall): boolean =>
      until > now && until <= now + LONGEST_HOLD_MS[kind] + 1000;
    return calls?.filter((call) => call.run !== this.run && isCurrent(call));
  }

  private async save(others: StoredCall[]): Promise<void> {
    const [{ run }, { revision, holds }, now] = [this, this.pacer, this.wallTime()];
    const own = holds.map(({ kind, callee, leftMs }) => ({ run, kind, callee, until: Math.ceil(now + leftMs) }));
    if (own.length > 0 || this.hasSaved) {
      const calls = [...own, ...others].sort((one, other) => other.until - one.until).slice(0, MAX_STORED_CALLS);
      await mkdir(this.dataDir, { recursive: true, mode: 0o700 });
      if (!(await this.file.save({ calls }))) return;
      this.hasSaved = own.length > 0;
    }
    this.savedRevision = revision;
  }

  private onDisk<T>(work: Promise<T>, late: AbortSignal): Promise<T | undefined> {
    this.isDiskBusy = true;
    const done = work.finally(() => (this.isDiskBusy = false));
    return unlessAborted(done, late).catch(() => undefined);
  }

  private async lock(): Promise<SocketLock | undefined> {
    for (let turns = 0; turns < MAX_LOCK_TURNS; turns++) {
      const outcome = await tryLock(this.lockName);
      if (outcome !== 'inUse') return outcome === 'unavailable' ? undefined : outcome;
      const late = AbortSignal.timeout(PATIENCE_MS.lock);
      await waitForRelease(this.lockName, late).catch(() => undefined);
      if (late.aborted) break;
    }
    return undefined;
  }
}
