import { stat } from 'node:fs/promises';
import type { Clock, Timer } from '../../base/clock.js';
import { errorCodes, errorMessage } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { Problems } from '../../base/problems.js';
import { AddressRanges } from '../../routing/hosts/address-ranges.js';
import { readBlocklist, unionOf } from './blocklist-file.js';

export const LOOK_EVERY_MS = 2000;
const PROBLEM = 'blocklistUnreadable';

export interface BlocklistStatus {
  file: string;
  /** Such as `eMule`. A file may mix several. */
  forms: string[];
  entries: number;
  /** eMule entries whose level lets their range in. */
  allowed: number;
  /** Why the file as it is now cannot be read. Its earlier entries stay in force meanwhile. */
  problem: string | null;
}

interface List {
  status: BlocklistStatus;
  ranges: AddressRanges;
  /** The state of the file when it was last read, and when it was last looked at. */
  readStamp: string;
  seenStamp: string;
}

/** The `--blocklist` files, kept up to date with what is on disk. */
export class Blocklists {
  /** Of all the files. */
  ranges = new AddressRanges();

  private readonly lists: List[] = [];
  private readonly stopping = new AbortController();
  private timer: Timer | undefined;

  private constructor(
    private readonly log: Log,
    private readonly problems: Problems,
  ) {}

  /** Rejects with a `UsageError` for the first file whose content is wrong. One that is absent is loaded when it comes. */
  static async load(paths: readonly string[], log: Log, problems = new Problems()): Promise<Blocklists> {
    const all = new Blocklists(log, problems);
    for (const path of new Set(paths)) all.lists.push(await all.readFirst(path));
    all.ranges = await unionOf(all.lists.map(({ ranges }) => ranges));
    return all;
  }

  get status(): BlocklistStatus[] {
    return this.lists.map(({ status }) => structuredClone(status));
  }

  /** It asks the file system now and then. Change events miss a file that is replaced by a rename, or is on a network disk. */
  watch(clock: Clock, onChange: () => void): void {
    if (this.lists.length === 0 || this.stopping.signal.aborted) return;
    this.timer = clock.after(LOOK_EVERY_MS, () => {
      void this.reloadChanged().then((changed) => {
        if (changed && !this.stopping.signal.aborted) onChange();
        this.watch(clock, onChange);
      });
    });
  }

  stop(): void {
    this.stopping.abort();
    this.timer?.cancel();
  }

  private async reloadChanged(): Promise<boolean> {
    let changed = false;
    for (const list of this.lists) {
      const { file } = list.status;
      const stamp = await stampOf(file);
      // A file that has changed since the last look may still be being written.
      const isDue = stamp === list.seenStamp && stamp !== list.readStamp;
      list.seenStamp = stamp;
      if (!isDue) continue;
      try {
        Object.assign(list, await this.read(file, stamp, 'loaded a changed blocklist'));
        this.problems.clear(PROBLEM, file);
        changed = true;
      } catch (error) {
        if (this.stopping.signal.aborted) return false;
        this.fail(list, error, 'cannot load a changed blocklist; keeping the old one');
      }
    }
    if (changed) this.ranges = await unionOf(this.lists.map(({ ranges }) => ranges));
    return changed;
  }

  private async readFirst(file: string): Promise<List> {
    const stamp = await stampOf(file);
    return this.read(file, stamp, 'loaded a blocklist').catch((error: unknown) => {
      if (!mayPass(error)) throw error;
      const status = { file, forms: [], entries: 0, allowed: 0, problem: null };
      const list = { status, ranges: new AddressRanges(), readStamp: '', seenStamp: stamp };
      this.fail(list, error, 'cannot load a blocklist; running without it');
      return list;
    });
  }

  private fail(list: List, error: unknown, message: string): void {
    const [{ file, entries, problem }, reason] = [list.status, errorMessage(error)];
    list.readStamp = mayPass(error) ? '' : list.seenStamp;
    list.status.problem = reason;
    if (reason !== problem) this.log.warn({ file, reason }, message);
    this.problems.raiseQuietly({
      kind: PROBLEM,
      subject: file,
      what: `A blocklist ${entries > 0 ? 'keeps its old entries' : 'blocks nothing'}: ${reason}.`,
      remedy: 'Mend the file or its path. The node loads it as soon as it can be read.',
    });
  }

  private async read(file: string, stamp: string, message: string): Promise<List> {
    const { ranges, findings } = await readBlocklist(file, this.stopping.signal);
    const { entries, allowed, commentedOut, warnings, warningsLeftOut } = findings;
    const forms = [...findings.forms];
    this.log.info(
      { file, forms, entries, ...(allowed && { allowed }), ...(commentedOut && { commentedOut }) },
      message,
    );
    for (const detail of warnings) this.log.warn({ file, detail }, 'a blocklist has a doubtful entry');
    if (warningsLeftOut > 0) this.log.warn({ file, count: warningsLeftOut }, 'a blocklist has more doubtful entries');
    // A failed download leaves an empty file.
    if (entries === 0) this.log.warn({ file }, 'a blocklist names no address');
    return { status: { file, forms, entries, allowed, problem: null }, ranges, readStamp: stamp, seenStamp: stamp };
  }
}

/** The system could not give the file's bytes, which it may do later although the file is unchanged. */
const mayPass = (error: unknown): boolean =>
  /^E(NOENT|ACCES|IO|STALE|NOTCONN|[MN]FILE)$/.test(errorCodes(error)[0] ?? '');

/** Differs whenever the content may. A pipe can be read only once, so it never changes. */
async function stampOf(path: string): Promise<string> {
  const found = await stat(path).catch(() => undefined);
  if (!found) return 'missing';
  return found.isFile() ? `${found.ino} ${found.size} ${found.mtimeMs} ${found.ctimeMs}` : 'no regular file';
}
