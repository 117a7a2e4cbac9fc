import { constants, createReadStream } from 'node:fs';
import { appendFile, open, rename, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { errorCode, errorMessage, UserError } from '../../base/errors.js';
import { replaceFile } from '../../base/replace-file.js';
import { isRecord } from '../../base/state-file.js';
import type { ServentHost } from '../../net/http/servent-host.js';
import { type Entries, INDEX_LIMIT } from '../index/entries.js';
import type { Entry, Hashes } from '../index/entry.js';
import { isStamp } from '../index/stamp.js';
import { OneAtATime } from '../one-at-a-time.js';
import { isCount, isSha1, isTigerRoot } from '../stored-values.js';
import { readHashesV1 } from './hashes-v1.js';

const VERSION = 2;
const LINES_PER_WRITE = 500;
/** So many changes are written without waiting for the next save. */
const MAX_UNSAVED_LINES = 5000;
/** The file is written anew when it has twice the lines that it needs, and this many more. */
const SPARE_LINES = 1000;
const MAX_PATH_LENGTH = 32_767;

type Host = Pick<ServentHost, 'log' | 'problems'>;

const isIndex = (value: unknown): value is number => isCount(value) && value < INDEX_LIMIT;
const lineOf = ({ path, hashes }: Pick<Entry, 'path' | 'hashes'>): string => `${JSON.stringify({ path, ...hashes })}\n`;

/** A path alone says that the file is forgotten. `fingerprint` is the first format's name for the stamp. */
function readEntry(stored: unknown): Entry {
  const {
    path,
    fingerprint,
    stamp = fingerprint,
    sha1,
    tigerRoot,
    index,
    content,
    unchecked,
    goneSince,
  } = isRecord(stored) ? stored : {};
  if (typeof path !== 'string' || path.length > MAX_PATH_LENGTH || path.includes('\0'))
    throw new Error('a file has a bad path');
  if (sha1 === undefined) return { path, state: 'away' };
  if (!isStamp(stamp) || !isSha1(sha1) || !isIndex(index)) throw new Error('a file has a bad entry');
  const hashes: Hashes = {
    stamp,
    sha1,
    tigerRoot: isTigerRoot(tigerRoot) ? tigerRoot : undefined,
    index,
    content: content === 'private' || content === 'ownFile' ? content : undefined,
    unchecked: unchecked === true || undefined,
    goneSince: isCount(goneSince) ? goneSince : undefined,
  };
  // In the first format, the paths in a share of `/` start with two slashes.
  return { path: path.replace(/^\/\//, '/'), state: 'away', hashes };
}

const inodeAt = (path: string): Promise<string | undefined> =>
  stat(path, { bigint: true }).then(
    ({ dev, ino }) => `${dev}:${ino}`,
    () => undefined,
  );

/** Whether the file is there. Throws a `UserError` if it cannot be read, or has a format later than `newest`. */
async function checkFile(path: string, newest: number): Promise<boolean> {
  let head: string;
  try {
    const handle = await open(path);
    head = (await handle.read(Buffer.alloc(64)).finally(() => handle.close())).buffer.toString();
  } catch (error) {
    if (errorCode(error) === 'ENOENT') return false;
    throw new UserError(`cannot read ${path}: ${errorMessage(error)}`, { cause: error });
  }
  const version = Number(/"version"\s*:\s*(\d+)/.exec(head)?.[1]);
  if (version > newest)
    throw new UserError(`${path} was written by a newer osqh (format ${version}): upgrade, or move it away`);
  return true;
}

/**
 * Keeps the entries' hashes in `hashes.jsonl`: a line with the version, and then a line for each change, of which the
 * last for a path holds. So a save costs what has changed, and a crash or a bad sector costs only the lines that it hit.
 */
export class HashStore {
  private readonly saves = new OneAtATime(() => this.write());
  private unsaved: string[] = [];
  private linesInFile = 0;
  private linesNeeded = 0;
  /** `missing` and `behind` both need the whole file written, but a missing one only once there is something to say. */
  private file: 'unread' | 'current' | 'missing' | 'behind' = 'unread';
  /** Rewriting a file that could not be read to its end would lose the rest. */
  private mayRewrite = true;
  /** Of the file that was last read or written whole. */
  private inode: string | undefined;

  private constructor(
    private readonly entries: Entries,
    private readonly host: Host,
    private readonly path: string,
    private readonly source: string | undefined,
  ) {
    entries.listeners.push((_, before, after) => this.note(before, after));
  }

  /** Rejects with a `UserError`. It is quick, since the reading is left to `load`. */
  static async open(dataDir: string, entries: Entries, host: Host): Promise<HashStore> {
    const [path, firstFormat] = [join(dataDir, 'hashes.jsonl'), join(dataDir, 'hashes.json')];
    const [hasOwn, hasFirst] = [await checkFile(path, VERSION), await checkFile(firstFormat, 1)];
    return new HashStore(entries, host, path, hasOwn ? path : hasFirst ? firstFormat : undefined);
  }

  /** Never rejects. `hashes.json` is left as it is, for a return to the release that wrote it. */
  async load(signal: AbortSignal): Promise<void> {
    const { source } = this;
    let file: typeof this.file = source === undefined ? 'missing' : 'behind';
    try {
      if (source === this.path) file = (await this.readLines(signal)) ? 'current' : 'behind';
      else if (source) await this.readFirstFormat(source, signal);
    } catch (error) {
      if (!signal.aborted)
        this.host.log.warn({ file: source, reason: errorMessage(error) }, 'cannot read all stored hashes');
      this.mayRewrite = false;
      file = source === this.path ? 'current' : 'unread';
    }
    if (signal.aborted) return;
    this.file = file;
    await this.save();
  }

  /** Never rejects: a write that fails is a problem of the node's, until a later one has caught up. */
  save(): Promise<void> {
    return this.saves.run();
  }

  /** Whether every line was sound. */
  private async readLines(signal: AbortSignal): Promise<boolean> {
    let damagedLines = 0;
    this.inode = await inodeAt(this.path);
    const input = createReadStream(this.path, { signal });
    await new Promise((resolve, reject) => {
      const onLine = (line: string): void => {
        try {
          const stored: unknown = JSON.parse(line.trim());
          if (isRecord(stored) && isIndex(stored.nextIndex)) this.entries.nextIndex = stored.nextIndex;
          else this.restore(stored);
        } catch {
          if (line.trim() !== '') damagedLines++;
        }
        this.linesInFile++;
      };
      createInterface({ input, crlfDelay: Infinity }).on('line', onLine).on('close', resolve).on('error', reject);
    });
    if (damagedLines > 0)
      this.host.log.warn({ file: this.path, damagedLines }, 'skipped damaged lines of the stored hashes');
    return damagedLines === 0 && this.linesInFile > 0;
  }

  private async readFirstFormat(file: string, signal: AbortSignal): Promise<void> {
    try {
      const { nextIndex } = await readHashesV1(file, signal, (stored) => this.restore(stored));
      if (isIndex(nextIndex)) this.entries.nextIndex = nextIndex;
    } catch (error) {
      if (errorCode(error) !== undefined) throw error;
      const keptAs = `${file}.damaged-${Date.now()}`;
      await rename(file, keptAs);
      this.host.log.warn({ file, keptAs, reason: errorMessage(error) }, 'set a damaged state file aside');
    }
  }

  private restore(stored: unknown): void {
    const { entries } = this;
    const entry = readEntry(stored);
    entries.put(entry);
    const index = entry.hashes?.index ?? 0;
    if (index >= entries.nextIndex && index + 1 < INDEX_LIMIT) entries.nextIndex = index + 1;
  }

  private note(before: Entry | undefined, after: Entry | undefined): void {
    this.linesNeeded += Number(after?.hashes !== undefined) - Number(before?.hashes !== undefined);
    if (this.file === 'unread' || JSON.stringify(before?.hashes) === JSON.stringify(after?.hashes)) return;
    if (this.file === 'missing') this.file = 'behind';
    if (this.file === 'current' && this.unsaved.push(lineOf(after ?? { path: before!.path })) === MAX_UNSAVED_LINES)
      void this.save();
  }

  private async write(): Promise<void> {
    const { problems } = this.host;
    try {
      if (this.unsaved.length > 0) await this.append();
      const isBloated = this.file === 'current' && this.linesInFile > 2 * this.linesNeeded + SPARE_LINES;
      if (this.mayRewrite && (this.file === 'behind' || isBloated)) await this.rewrite();
      if (this.file === 'current') problems.clear('hashesNotSaved');
    } catch (error) {
      // The entries still have all that the lines said.
      this.unsaved = [];
      if (this.mayRewrite) this.file = 'behind';
      problems.raise({
        kind: 'hashesNotSaved',
        what: `The hashes of the shared files cannot be saved: ${errorMessage(error)}.`,
        remedy:
          'Make room in the data folder, and let the node write there. Until then, a restart hashes new files again.',
      });
    }
  }

  private async append(): Promise<void> {
    const lines = this.unsaved.splice(0);
    if ((await inodeAt(this.path)) !== this.inode) {
      // A disk has come or gone. Only a whole write passes the data folder's guard for the state of another run.
      if (!this.mayRewrite) throw new Error('their file has been replaced');
      this.file = 'behind';
      this.unsaved = [];
      return;
    }
    this.linesInFile += lines.length;
    // The first line break ends a line that a crash cut off.
    await appendFile(this.path, `\n${lines.join('')}`, { flag: constants.O_WRONLY | constants.O_APPEND, flush: true });
  }

  private async rewrite(): Promise<void> {
    // What changes from here on is appended afterwards, also if the new file happens to have it.
    this.file = 'current';
    // A write that fails may be tried again, and must then start from the top.
    await replaceFile(this.path, { [Symbol.iterator]: () => this.allLines() });
    this.inode = await inodeAt(this.path);
  }

  private *allLines(): Generator<string> {
    let text = `${JSON.stringify({ version: VERSION, nextIndex: this.entries.nextIndex })}\n`;
    let seen = 0;
    this.linesInFile = this.linesNeeded;
    for (const entry of this.entries.each()) {
      if (entry.hashes) text += lineOf(entry);
      if (++seen % LINES_PER_WRITE !== 0) continue;
      // An empty text would be no write, and so give the node no turn.
      yield text || '\n';
      text = '';
    }
    yield text;
  }
}
