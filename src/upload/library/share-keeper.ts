import { opendir, realpath, stat } from 'node:fs/promises';
import { errorCode, errorMessage } from '../../base/errors.js';
import { printable } from '../../base/printable.js';
import type { ServentHost } from '../../net/http/servent-host.js';
import type { Entries } from '../index/entries.js';
import type { Entry, SkipReason } from '../index/entry.js';
import { modifiedMsOf, type Stamp } from '../index/stamp.js';
import { OneAtATime } from '../one-at-a-time.js';
import type { TreeStore } from '../store/tree-store.js';
import { ageMissingFile, missingFiles } from './forgetting.js';
import { Hasher } from './hasher.js';
import type { Rules } from './rules.js';
import { isPassing, Scanner } from './scanner.js';
import { ShareProblems } from './share-problems.js';
import type { Share } from './shares.js';

const FULL_SCAN_PERIOD_MS = 30 * 60_000;
const FULL_SCAN_AFTER_FAULT_MS = 60_000;
/** A little under three ticks. */
const FOLDER_CHECK_PERIOD_MS = 25_000;
/** Writing to a file does not change its folder, so the files that were written last are checked too. */
const MAX_RECENT_FILES = 1000;
const RECENT_MS = 86_400_000;
const MAX_WARNINGS_PER_SCAN = 10;

const FOLDER_PROBLEMS: Record<string, string> = { ENOENT: 'there is no such folder', ENOTDIR: 'it is not a folder' };

export interface KeeperParts {
  host: Pick<ServentHost, 'clock' | 'log' | 'problems'>;
  shares: readonly Share[];
  entries: Entries;
  rules: Rules;
  trees: TreeStore;
  signal: AbortSignal;
  /** Resolves when the stored hashes have been read. */
  loaded: Promise<void>;
  /** A full scan has ended, and so has the hashing of what it found. */
  onSettled(): void;
}

/** Keeps one share's entries in step with its folder, whether that is there, late, or gone for a while. */
export class ShareKeeper {
  readonly scanner: Scanner;
  readonly hasher: Hasher;
  /** `empty` is a mount point without its disk: there is nothing in it, though files of its have hashes. */
  private presence: 'unlisted' | 'listed' | 'missing' | 'empty' = 'unlisted';
  /** The device and inode of the root. Mounting and unmounting change them. */
  private mount: string | undefined;
  private readonly problems: ShareProblems;
  private readonly fullScans = new OneAtATime(() => this.guarded(() => this.scanAll()));
  private readonly checks = new OneAtATime(() => this.guarded(() => this.check()));
  private readonly recentFiles = new Set<string>();
  private fullScanAt = Infinity;
  private folderCheckAt = 0;
  private departures = 0;
  private faults = 0;
  private warnings = 0;

  constructor(
    readonly share: Share,
    private readonly parts: KeeperParts,
  ) {
    const { host, shares, entries, rules, trees, signal } = parts;
    const common = { share, entries, rules, signal };
    this.problems = new ShareProblems(host.problems, share);
    this.hasher = new Hasher({ ...common, trees, onFailure: (...failure) => this.onHashFailure(...failure) });
    this.scanner = new Scanner({
      ...common,
      shares,
      clock: host.clock,
      onFile: (row, entry) => this.onFile(row, entry),
      onSkip: (...skip) => this.onSkip(...skip),
      onFault: (error) => this.onFault(error),
    });
  }

  get isScanning(): boolean {
    return this.fullScans.isBusy && !this.share.disk.isStalled;
  }

  get isLooking(): boolean {
    return (this.fullScans.isBusy || this.checks.isBusy) && !this.share.disk.isStalled;
  }

  /** A file that the entries do not have may just not have been reached. */
  get isInFirstScan(): boolean {
    return this.presence === 'unlisted' && !this.share.disk.isStalled;
  }

  get isAvailable(): boolean {
    return this.presence === 'listed' && !this.share.disk.isStalled;
  }

  /** Resolves when a scan that began after this call has hashed all that it found. Never rejects. */
  async rescan(): Promise<void> {
    this.fullScanAt = this.parts.host.clock.now() + FULL_SCAN_PERIOD_MS;
    await this.fullScans.run();
    await this.hasher.finish();
    this.parts.onSettled();
  }

  /** Resolves when the folders that have changed are listed. Never rejects. */
  findChanges(): Promise<void> {
    this.folderCheckAt = 0;
    return this.checks.run();
  }

  tick(): void {
    this.problems.setSlow(this.share.disk.isStalled);
    if (this.parts.host.clock.now() >= this.fullScanAt) void this.rescan();
    else if (!this.checks.isBusy && this.presence !== 'unlisted') void this.checks.run();
  }

  private async guarded(look: () => Promise<void>): Promise<void> {
    const { loaded, signal, host } = this.parts;
    try {
      await loaded;
      if (!signal.aborted) await look();
    } catch (error) {
      host.log.error({ reason: printable(errorMessage(error)) }, 'the scan failed');
    }
  }

  private async scanAll(): Promise<void> {
    const { entries, shares, rules, signal } = this.parts;
    const { share, scanner } = this;
    this.hasher.recount();
    this.faults = this.warnings = 0;
    await rules.ownFiles.refresh();
    if (!(await this.findRoot())) return;
    const { departures } = this;
    await scanner.look(share.root, 'full');
    // If the disk has left or changed meanwhile, the scan shows nothing, and the next check begins another.
    if (signal.aborted || !(await this.findRoot()) || this.departures !== departures) return;
    const isEmpty = this.isEmpty();
    let presence: typeof this.presence = 'listed';
    // A scan that was cut short does not show what is gone.
    for await (const entry of this.faults === 0 ? missingFiles(entries, share, shares) : []) {
      if (signal.aborted) return;
      if (!isEmpty || this.presence === 'listed') ageMissingFile(entries, entry);
      else if (entry.hashes!.goneSince === undefined) presence = 'empty';
    }
    this.presence = presence;
    this.problems.setEmpty(presence === 'empty');
    if (this.faults === 0) this.problems.setFault(undefined);
  }

  private async check(): Promise<void> {
    const { entries, host, rules } = this.parts;
    const { scanner } = this;
    if (this.presence === 'unlisted' || !(await this.findRoot())) return;
    if (this.presence === 'missing') return void (this.fullScans.isBusy || this.rescan());
    const lookAt = async (some: Iterable<Entry | undefined>): Promise<void> => {
      await scanner.lookAgain(some);
      this.hasher.start();
    };
    await lookAt(entries.each('growing'));
    if (host.clock.now() < this.folderCheckAt) return;
    this.folderCheckAt = host.clock.now() + FOLDER_CHECK_PERIOD_MS;
    await rules.ownFiles.refresh();
    await lookAt([...this.recentFiles].map((path) => entries.get(path)));
    await lookAt(entries.each('folder'));
    await lookAt(entries.each('unreadable'));
    if (this.presence === 'empty' && !this.isEmpty()) void this.rescan();
  }

  private isEmpty(): boolean {
    for (const { state } of this.scanner.entriesIn(this.share.root)) if (state !== 'hidden') return false;
    return true;
  }

  /** Whether the folder is there. If it is not the one that was listed, that one's files are taken off offer. */
  private async findRoot(): Promise<boolean> {
    const { share } = this;
    const found = await share.disk.run(() => this.locate()).catch((error: Error) => error);
    this.problems.setSlow(false);
    if (found instanceof Error && /^E(MFILE|NFILE|NOMEM)$/.test(errorCode(found) ?? '')) {
      this.onFault(found);
      return false;
    }
    const isMissing = found instanceof Error;
    this.problems.setMissing(isMissing ? (FOLDER_PROBLEMS[errorCode(found) ?? ''] ?? found.message) : undefined);
    const hasLeft = this.mount !== undefined && (isMissing || found.mount !== this.mount || found.root !== share.root);
    if (isMissing || hasLeft) {
      this.presence = 'missing';
      this.problems.setEmpty(false);
    }
    if (hasLeft) {
      this.mount = undefined;
      this.departures++;
      this.parts.entries.put({ path: share.root, state: 'away' });
      await this.scanner.emptyOut(share.root);
    }
    if (isMissing) return false;
    [share.root, share.disk.device, this.mount] = [found.root, found.device, found.mount];
    this.problems.checkBreadth();
    return true;
  }

  private async locate(): Promise<{ root: string; device: bigint; mount: string }> {
    const { shares, rules } = this.parts;
    const root = await realpath(this.share.folder);
    if (rules.ownFiles.isInDataFolder(root)) throw new Error('the data folder is never served');
    if (shares.some((other) => other.root === root && other !== this.share))
      throw new Error('it is shared by another name');
    await (await opendir(root)).close();
    const { dev, ino } = await stat(root, { bigint: true });
    return { root, device: dev, mount: `${dev}:${ino}` };
  }

  private onFile(row: number, entry: Entry): void {
    const { recentFiles } = this;
    this.hasher.consider(row, entry);
    if (Date.now() - modifiedMsOf(entry.stamp!) > RECENT_MS) return void recentFiles.delete(entry.path);
    if (recentFiles.add(entry.path).size > MAX_RECENT_FILES) recentFiles.delete(recentFiles.values().next().value!);
  }

  private async onHashFailure(path: string, stamp: Stamp, error: unknown): Promise<void> {
    const { entries } = this.parts;
    if (isPassing(error)) return this.onFault(error);
    await this.scanner.look(path, 'quick');
    const entry = entries.get(path);
    if (entry?.stamp !== stamp || (entry.state !== 'waiting' && entry.state !== 'offered')) return;
    // It has not changed, so reading it again at once would only fail again.
    entries.put({ ...entry, state: 'unreadable' });
    this.onSkip('unreadable', path, error);
  }

  private onSkip(reason: SkipReason, path: string, error?: unknown): void {
    const level = error !== undefined && this.warnings++ < MAX_WARNINGS_PER_SCAN ? 'warn' : 'debug';
    const fields = { file: printable(path), reason: printable(errorMessage(error ?? reason)) };
    this.parts.host.log[level](fields, 'not sharing a file');
  }

  private onFault(error: unknown): void {
    this.faults++;
    this.fullScanAt = Math.min(this.fullScanAt, this.parts.host.clock.now() + FULL_SCAN_AFTER_FAULT_MS);
    this.problems.setFault(errorMessage(error));
  }
}
