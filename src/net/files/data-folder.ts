import { mkdir, readFile, stat } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { type Clock, every, type Timer } from '../../base/clock.js';
import { errorCode, errorCodes, errorMessage, errorReason } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import type { Problems } from '../../base/problems.js';
import { inTurn, overseeWrites, type Write } from '../../base/replace-file.js';
import { GUID_FILE } from './identity.js';

export const RETRY_EVERY_MS = 10_000;
const SLOW_AFTER_MS = 20_000;

const REMEDIES: Record<string, string> = {
  ENOSPC: 'Free some space on its disk.',
  EDQUOT: "Free some space on its disk, or raise this user's quota.",
  EROFS: 'Mount its disk for writing, or choose another --data-dir.',
  EACCES: 'Let this user write to it, or choose another --data-dir.',
};

/** A write with its failure, or with the `identityOf` the folder that it went to. */
type Outcome = { write: Write } & ({ error: unknown } | { folder: string | undefined });

/**
 * Oversees every file that is stored in the data folder, whoever writes it. Each file's newest write is repeated until
 * it is in the folder that the path leads to now: it may have failed, or have gone beneath a disk that was unmounted.
 */
export class DataFolder {
  /** By path. */
  private readonly newest = new Map<string, Outcome>();
  /** Of a folder that came late, the files that the node has read since, and so may replace. */
  private readonly adopted = new Set<string>();
  private readonly underWay = new Set<Promise<void>>();
  private readonly stopOverseeing: () => void;
  private guid: string | undefined;
  private timer: Timer | undefined;
  private checking: { since: number; done: Promise<void> } | undefined;

  private constructor(
    readonly path: string,
    private readonly problems: Problems,
  ) {
    this.stopOverseeing = overseeWrites(path, (file, write) => this.write(file, write));
  }

  static async open(path: string, problems: Problems, log: Log): Promise<DataFolder> {
    await makeFolder(path).catch((error: unknown) =>
      log.warn({ folder: path, reason: errorMessage(error) }, 'cannot make the data folder'),
    );
    return new DataFolder(path, problems);
  }

  /** `onArrival` is called when the state of another run turns up, as when its disk is mounted after the start. */
  watch(clock: Clock, guid: Buffer, onArrival: () => Promise<void>): void {
    this.guid = guid.toString('hex');
    let wasForeign = false;
    const check = async (): Promise<void> => {
      const isForeign = await this.isForeign().catch(() => wasForeign);
      if (isForeign && !wasForeign) await onArrival();
      wasForeign = isForeign;
      await Promise.allSettled(this.underWay);
      await this.retry();
    };
    this.timer = every(clock, RETRY_EVERY_MS, () => {
      this.checking ??= { since: clock.now(), done: check().finally(() => this.endCheck()) };
      if (clock.now() - this.checking.since < SLOW_AFTER_MS) return;
      this.problems.raise({
        kind: 'dataFolderSlow',
        what: `The disk of the data folder ${this.path} does not answer, so nothing is stored.`,
        remedy: 'Check that disk, or its server.',
      });
    });
  }

  /** The node has taken in what a file of the late folder held. */
  adopt(name: string): void {
    this.adopted.add(name);
  }

  /** Tries the failed writes a last time. */
  async close(): Promise<void> {
    this.timer?.cancel();
    await this.checking?.done;
    await this.retry();
    this.stopOverseeing();
  }

  private endCheck(): void {
    this.checking = undefined;
    this.problems.clear('dataFolderSlow');
  }

  private async write(file: string, write: Write): Promise<void> {
    const writing = this.writeUnlessForeign(file, write);
    this.underWay.add(writing);
    try {
      await writing;
    } catch (error) {
      if (error instanceof ForeignFolder) this.newest.delete(file);
      else this.newest.set(file, { write, error });
      throw error;
    } finally {
      this.underWay.delete(writing);
      this.report();
    }
  }

  private async writeUnlessForeign(file: string, write: Write): Promise<void> {
    const folder = await identityOf(this.path);
    if (!this.adopted.has(basename(file)) && (await this.isForeign()))
      throw new ForeignFolder('the folder holds the state of another run');
    await write();
    // A copy of the GUID beneath an unmounted disk would let a later run take that disk's state for its own.
    if (basename(file) === GUID_FILE) this.newest.delete(file);
    else this.newest.set(file, { write, folder });
  }

  private async retry(): Promise<void> {
    if (this.newest.size === 0) return;
    const folder = await identityOf(this.path);
    if (folder === undefined) await makeFolder(this.path).catch(() => undefined);
    for (const file of [...this.newest.keys()]) {
      const repeat = async (): Promise<void> => {
        const last = this.newest.get(file);
        if (last && ('error' in last || last.folder !== folder)) await this.write(file, last.write);
      };
      await inTurn(file, repeat).catch(() => undefined);
    }
  }

  /** Whether the folder has another GUID than the node. Writing to it would then destroy state that was never read. */
  private async isForeign(): Promise<boolean> {
    if (this.guid === undefined) return false;
    const text = await readFile(join(this.path, GUID_FILE), 'latin1').catch((error: unknown) => {
      if (errorCode(error) !== 'ENOENT') throw error;
      return '';
    });
    const stored = /"([\da-f]{32})"/i.exec(text)?.[1]?.toLowerCase();
    if (stored === undefined || stored === this.guid) {
      this.problems.clear('dataFolderReplaced');
      return false;
    }
    this.problems.raise({
      kind: 'dataFolderReplaced',
      what: `The data folder ${this.path} holds state that was not there at the start. The node takes in its bans, and leaves the rest alone.`,
      remedy: 'Restart the node, and have its disk mounted before the node starts.',
    });
    return true;
  }

  private report(): void {
    const failures = [...this.newest].flatMap(([file, last]) => ('error' in last ? { file, error: last.error } : []));
    const [first] = failures;
    if (!first) return this.problems.clear('stateNotSaved');
    const names = failures.map(({ file }) => basename(file)).join(', ');
    const reason = errorReason(first.error).replace(/, \w+( '.*)?$/s, '');
    const remedy = REMEDIES[errorCodes(first.error)[0] ?? ''] ?? 'Check the folder and its disk.';
    this.problems.raiseQuietly({
      kind: 'stateNotSaved',
      what: `The node cannot save ${names} in ${this.path} (${reason}), and runs from memory.`,
      remedy: `${remedy} It tries again every ${RETRY_EVERY_MS / 1000} s.`,
    });
  }
}

class ForeignFolder extends Error {}

/** Changes when a disk is mounted or unmounted there, and when the folder is made anew. */
const identityOf = (path: string): Promise<string | undefined> =>
  stat(path).then(
    ({ dev, ino }) => `${dev}:${ino}`,
    () => undefined,
  );

const makeFolder = (path: string): Promise<unknown> => mkdir(path, { recursive: true, mode: 0o700 });
