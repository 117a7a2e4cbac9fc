import { setMaxListeners } from 'node:events';
import { sep } from 'node:path';
import { every, type Timer } from '../../base/clock.js';
import type { Tally } from '../../base/tally.js';
import type { ServentHost } from '../../net/http/servent-host.js';
import { tigerIsFast } from '../../tiger/tiger.js';
import type { TigerTree } from '../../tiger/tree.js';
import { Catalogue, localFileOf } from '../index/catalogue.js';
import { Entries } from '../index/entries.js';
import { type Entry, isOffered, type SkipReason } from '../index/entry.js';
import { modifiedMsOf, sizeOf } from '../index/stamp.js';
import { within } from '../patience.js';
import { HashStore } from '../store/hash-store.js';
import { TreeStore } from '../store/tree-store.js';
import { Counts } from './counts.js';
import { STALLED_AFTER_MS } from './disk.js';
import { OwnFiles } from './own-files.js';
import { Rules } from './rules.js';
import { ShareKeeper } from './share-keeper.js';
import { FileChanged, type FileReader, NotYet, type SharedFile } from './shared-file.js';
import { prefixOf, resolveShares, type Share, shareOf } from './shares.js';
import { CHECK_PATIENCE_MS, Voucher } from './vouching.js';

const TICK_MS = 10_000;
/** What `--share-private` would serve. */
const PRIVATE_KINDS = ['private', 'trash', 'unfinished', 'system'] as const;

type Host = Pick<ServentHost, 'settings' | 'dataDir' | 'clock' | 'log' | 'problems'>;

/** The hashing is counted from the start of the last full scan. */
export interface ScanProgress {
  state: 'scanning' | 'hashing' | 'idle';
  filesToHash: number;
  filesHashed: number;
  bytesToHash: number;
  bytesHashed: number;
  /** On offer, and still to be read for their Tiger trees. */
  filesWithoutTree: number;
  bytesWithoutTree: number;
  skipped: Tally<SkipReason>;
}

/** The shared files: what is on offer, and the work in the background that keeps that true. */
export class Library {
  readonly catalogue: Catalogue;
  readonly counts: Counts;
  private readonly trees: TreeStore;
  private readonly keepers: ShareKeeper[];
  private readonly stopping = new AbortController();
  private readonly ticker: Timer;
  /** A file on offer has vanished since the last look for new names. */
  private hasLostFile = false;
  private reported = { revision: -1, skipped: '' };

  private constructor(
    private readonly host: Host,
    readonly shares: readonly Share[],
    readonly entries: Entries,
    private readonly rules: Rules,
    private readonly store: HashStore | undefined,
  ) {
    const { signal } = this.stopping;
    setMaxListeners(0, signal);
    this.catalogue = new Catalogue(entries);
    this.counts = new Counts(entries, shares.length);
    this.trees = new TreeStore(host.dataDir, host.problems);
    const loaded = (store?.load(signal) ?? Promise.resolve()).then(() => {
      entries.listeners.push((_, before, after) => {
        this.hasLostFile ||= isOffered(before) && after?.state === 'away';
        this.dropUnusedTree(before);
      });
    });
    const parts = { host, shares, entries, rules, trees: this.trees, signal, loaded, onSettled: () => this.report() };
    this.keepers = shares.map((share) => new ShareKeeper(share, parts));
    this.ticker = every(host.clock, TICK_MS, () => this.tick());
  }

  /** Rejects for a folder that can never be shared. Nothing is on offer until the first `rescan`. */
  static async open(host: Host): Promise<Library> {
    const { settings, dataDir, clock } = host;
    const ownFiles = new OwnFiles(dataDir);
    await ownFiles.refresh();
    const entries = new Entries();
    const store = dataDir === undefined ? undefined : await HashStore.open(dataDir, entries, host);
    const shares = await resolveShares(settings.share, (path) => ownFiles.isInDataFolder(path), clock);
    return new Library(host, shares, entries, new Rules(settings, ownFiles), store);
  }

  get isLooking(): boolean {
    return this.keepers.some(({ isLooking }) => isLooking);
  }

  get progress(): ScanProgress {
    const { keepers } = this;
    const { toHash, withoutTree, skipped } = this.counts;
    const sum = (count: (keeper: ShareKeeper) => number): number => keepers.reduce((all, one) => all + count(one), 0);
    const [filesHashed, bytesDone] = [sum(({ hasher }) => hasher.done.files), sum(({ hasher }) => hasher.done.bytes)];
    return {
      state: keepers.some(({ isScanning }) => isScanning) ? 'scanning' : toHash.files > 0 ? 'hashing' : 'idle',
      filesToHash: filesHashed + toHash.files,
      filesHashed,
      bytesToHash: bytesDone + toHash.bytes,
      bytesHashed:
        bytesDone +
        Math.min(
          toHash.bytes,
          sum(({ hasher }) => hasher.bytesUnderWay),
        ),
      filesWithoutTree: withoutTree.files,
      bytesWithoutTree: withoutTree.bytes,
      skipped: { ...skipped },
    };
  }

  /** Resolves when a scan that began after this call has hashed everything. Never rejects. */
  async rescan(): Promise<void> {
    await Promise.all(this.keepers.map((keeper) => keeper.rescan()));
    await this.store?.save();
  }

  withSha1(sha1: string): SharedFile | undefined {
    return this.fileOf(this.catalogue.withSha1(sha1));
  }

  atWebPath(webPath: string): SharedFile | undefined {
    const path = this.pathOf(webPath);
    return path === undefined ? undefined : this.fileOf(this.entries.get(path));
  }

  /** Whether a path that has no file on offer may soon have one. */
  awaitsPath(webPath: string): boolean {
    const path = this.pathOf(webPath);
    if (path === undefined) return false;
    const entry = this.entries.get(path);
    if (entry && entry.state !== 'away') return entry.state === 'waiting' || entry.state === 'growing';
    return this.keeperOf(path)?.isAvailable === false;
  }

  /** Whether the content that this entry once had, or that no entry has, may soon be on offer. */
  awaitsContent(entry: Entry | undefined): boolean {
    if (!entry?.hashes) return this.keepers.some(({ isInFirstScan }) => isInFirstScan);
    const { state, stamp, hashes, path } = entry;
    if (state === 'waiting' || state === 'growing') return sizeOf(stamp!) === sizeOf(hashes.stamp);
    if (state !== 'away' || hashes.goneSince !== undefined) return false;
    // It may have been moved to where a look has yet to come. A share that is not there may lie behind a link.
    const owner = this.keeperOf(path);
    return (
      this.hasLostFile || this.isLooking || (owner ? [owner] : this.keepers).some(({ isAvailable }) => !isAvailable)
    );
  }

  /** Throws `FileChanged` once the entries know of the change, `NotYet`, or the disk's error. */
  async open({ entry }: SharedFile): Promise<FileReader> {
    const { entries, rules } = this;
    const { clock } = this.host;
    const keeper = this.keepers[entry.share]!;
    if (keeper.share.disk.isStalled) throw new NotYet();
    const opening = new Voucher(entry, { keeper, entries, rules, clock }).open();
    const reader = await within(clock, STALLED_AFTER_MS, opening).catch(async (error: unknown) => {
      if (!(error instanceof FileChanged && error.gone)) throw error;
      this.hasLostFile = true;
      throw (await this.findLostFiles()) ? error : new NotYet();
    });
    if (reader) return reader;
    opening.then((late) => late.close()).catch(() => undefined);
    throw new NotYet();
  }

  /** Looks for the new names of files that have vanished. Whether that was needed, and has been done in time. */
  async findLostFiles(): Promise<boolean> {
    if (!this.hasLostFile) return false;
    const looks = this.keepers.flatMap((keeper) => (keeper.share.disk.isStalled ? [] : keeper.findChanges()));
    const looked = Promise.all(looks).then(() => void (this.hasLostFile = false));
    await within(this.host.clock, CHECK_PATIENCE_MS, looked);
    return !this.hasLostFile;
  }

  /** One that is missing or damaged is made again. Undefined if that takes a while. */
  async treeOf({ entry, size, sha1 }: SharedFile): Promise<TigerTree | undefined> {
    const read = async (): Promise<TigerTree | undefined> => {
      const now = this.entries.get(entry.path);
      // Reading it for its tree may have shown that it is private.
      const hashes = isOffered(now) ? now.hashes : undefined;
      return hashes?.sha1 === sha1 && hashes.tigerRoot ? this.trees.read(hashes.tigerRoot, size) : undefined;
    };
    const [tree, current] = [await read(), this.entries.get(entry.path)];
    if (tree || !isOffered(current) || !tigerIsFast()) return tree;
    await within(this.host.clock, CHECK_PATIENCE_MS, this.keepers[current.share]!.hasher.readNow(current));
    return read();
  }

  /** Waits for no shared disk. */
  async stop(): Promise<void> {
    this.stopping.abort();
    this.ticker.cancel();
    await this.store?.save();
  }

  fileOf(entry: Entry | undefined): SharedFile | undefined {
    if (!isOffered(entry)) return undefined;
    const { name, root } = this.shares[entry.share]!;
    const webPath = `${name}/${entry.path.slice(prefixOf(root).length).replaceAll(sep, '/')}`;
    return { ...localFileOf(entry), webPath, modifiedMs: modifiedMsOf(entry.stamp), entry };
  }

  /** It is only ever looked up among the entries, never on disk, so `..` finds nothing. */
  private pathOf(webPath: string): string | undefined {
    const [name, ...steps] = webPath.split('/');
    const share = this.shares.find((each) => each.name === name);
    return share && prefixOf(share.root) + steps.join(sep);
  }

  private keeperOf(path: string): ShareKeeper | undefined {
    return this.keepers[shareOf(this.shares, path)?.number ?? -1];
  }

  private dropUnusedTree(before: Entry | undefined): void {
    const { sha1, tigerRoot, stamp } = before?.hashes ?? {};
    if (tigerRoot && !this.entries.withSha1(sha1!)) this.trees.remove(tigerRoot, sizeOf(stamp!));
  }

  private tick(): void {
    const { state, filesHashed, filesToHash, bytesHashed, bytesToHash } = this.progress;
    if (state === 'idle') this.report();
    else this.host.log.info({ filesHashed, filesToHash, bytesHashed, bytesToHash }, `${state} shared files`);
    for (const keeper of this.keepers) keeper.tick();
    void this.store?.save();
  }

  private report(): void {
    const { state, filesHashed, skipped } = this.progress;
    const { revision, totals } = this.catalogue;
    if (state !== 'idle' || this.stopping.signal.aborted) return;
    const kept = Object.fromEntries(
      PRIVATE_KINDS.flatMap((kind) => (skipped[kind] > 0 ? [[kind, skipped[kind]]] : [])),
    );
    const before = this.reported;
    this.reported = { revision, skipped: Object.keys(kept).join() };
    if (this.reported.skipped !== '' && this.reported.skipped !== before.skipped) {
      this.host.log.warn(kept, 'not sharing what looks private or unfinished; --share-private serves it');
    }
    if (revision !== before.revision) this.host.log.info({ ...totals, hashed: filesHashed }, 'sharing files');
  }
}
