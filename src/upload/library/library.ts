import { realpath } from 'node:fs/promises';
import { resolve } from 'node:path';
import { every, type Timer } from '../../base/clock.js';
import { errorCode, errorMessage } from '../../base/errors.js';
import { printable } from '../../base/printable.js';
import { emptyTally, type Tally } from '../../base/tally.js';
import type { ServentHost } from '../../net/http/servent-host.js';
import { Catalogue } from './catalogue.js';
import { HashCache } from './hash-cache.js';
import { scanShare, SKIP_REASONS, type SkipReason } from './scanner.js';
import { type FileChanged, type FoundFile, hashFile, type SharedFile } from './shared-file.js';
import { resolveShares, type Share } from './shares.js';

const RESCAN_PERIOD_MS = 30 * 60_000;
const RESCAN_AFTER_CHANGE_MS = 2000;
const RESCAN_AFTER_FAULT_MS = 60_000;
const PROGRESS_PERIOD_MS = 10_000;
const MAX_WARNINGS_PER_SCAN = 10;
/** Errors that say nothing about the file. */
const PASSING_FAULTS = new Set(['EMFILE', 'ENFILE', 'ENOMEM']);

type Host = Pick<ServentHost, 'settings' | 'dataDir' | 'clock' | 'log'>;

/** Of the scan that is running, or else of the last one. */
export interface ScanProgress {
  state: 'scanning' | 'hashing' | 'idle';
  filesToHash: number;
  filesHashed: number;
  bytesToHash: number;
  bytesHashed: number;
  skipped: Tally<SkipReason>;
}

function newProgress(): ScanProgress {
  const skipped = emptyTally(SKIP_REASONS);
  return { state: 'scanning', filesToHash: 0, filesHashed: 0, bytesToHash: 0, bytesHashed: 0, skipped };
}

/** Keeps the catalogue in step with the shared folders, in the background. */
export class Library {
  readonly catalogue = new Catalogue();
  progress = newProgress();
  /** Until then, a file that is not in the catalogue may just not have been reached. */
  listedOnce = false;
  /** Web paths of files that exist and are yet to be hashed. */
  private readonly unhashed = new Set<string>();
  private readonly stopping = new AbortController();
  private readonly periodicScan: Timer;
  private extraScan: Timer | undefined;
  private lastScan = Promise.resolve();
  private nextScan: Promise<void> | undefined;
  private faulted = false;
  private warnings = 0;

  private constructor(
    private readonly host: Host,
    readonly shares: readonly Share[],
    private readonly realDataDir: string | undefined,
    private readonly cache: HashCache,
  ) {
    this.periodicScan = every(host.clock, RESCAN_PERIOD_MS, () => void this.rescan());
  }

  /** Rejects for a folder that cannot be shared. The catalogue is empty until the first `rescan`. */
  static async open(host: Host): Promise<Library> {
    const { dataDir } = host;
    const realDataDir = dataDir === undefined ? undefined : await realpath(dataDir).catch(() => resolve(dataDir));
    const shares = await resolveShares(host.settings.share, realDataDir);
    return new Library(host, shares, realDataDir, await HashCache.open(dataDir, host.clock, host.log));
  }

  /** Resolves when a scan that began after this call has hashed everything. Never rejects. */
  rescan(): Promise<void> {
    this.nextScan ??= this.lastScan = this.lastScan.then(() => {
      this.nextScan = undefined;
      return this.scan().catch((error) => this.host.log.error({ reason: errorMessage(error) }, 'the scan failed'));
    });
    return this.nextScan;
  }

  awaitsHash(webPath: string): boolean {
    return this.unhashed.has(webPath);
  }

  /** Stops offering a file that turned out to differ from its scan. */
  withdraw(file: SharedFile, { gone }: FileChanged): void {
    if (this.stopping.signal.aborted || this.catalogue.atWebPath(file.webPath) !== file) return;
    this.catalogue.remove(file);
    if (!gone) this.unhashed.add(file.webPath);
    this.rescanIn(RESCAN_AFTER_CHANGE_MS);
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    this.periodicScan.cancel();
    this.extraScan?.cancel();
    await this.lastScan;
    await this.cache.autosave.stop();
  }

  private rescanIn(delayMs: number): void {
    this.extraScan ??= this.host.clock.after(delayMs, () => {
      this.extraScan = undefined;
      void this.rescan();
    });
  }

  private async scan(): Promise<void> {
    const { signal } = this.stopping;
    if (signal.aborted) return;
    const revision = this.catalogue.revision;
    const firstScan = !this.listedOnce;
    this.progress = newProgress();
    this.warnings = 0;
    this.faulted = false;
    const reporter = every(this.host.clock, PROGRESS_PERIOD_MS, () => {
      const { state, filesHashed, filesToHash, bytesHashed, bytesToHash } = this.progress;
      this.host.log.info({ filesHashed, filesToHash, bytesHashed, bytesToHash }, `${state} shared files`);
    });
    try {
      const toHash = await this.list();
      this.progress.state = 'hashing';
      // Small files first, so that most of a library is on offer early.
      for (const file of toHash.sort((a, b) => a.size - b.size)) if (!signal.aborted) await this.hash(file);
      await this.cache.autosave.flush();
    } finally {
      reporter.cancel();
      this.progress.state = 'idle';
    }
    if (signal.aborted) return;
    if (this.faulted) this.rescanIn(RESCAN_AFTER_FAULT_MS);
    if (firstScan || revision !== this.catalogue.revision) {
      this.host.log.info({ ...this.catalogue.totals, hashed: this.progress.filesHashed }, 'sharing files');
    }
  }

  /** Catalogues the files whose hash is known, drops those that are gone, and returns the rest. */
  private async list(): Promise<FoundFile[]> {
    const { signal } = this.stopping;
    const found: FoundFile[] = [];
    const toHash: FoundFile[] = [];
    const onFile = (file: FoundFile): void => {
      found.push(file);
      if (!this.catalogueIfKnown(file)) toHash.push(file);
    };
    for (const share of this.shares) {
      await scanShare({ share, realDataDir: this.realDataDir, signal, onFile, onSkip: this.skip });
    }
    this.listedOnce = true;
    // A listing that was cut short does not show what is gone.
    if (signal.aborted || this.faulted) return toHash;
    const webPaths = new Set(found.map(({ webPath }) => webPath));
    for (const file of this.catalogue.files()) if (!webPaths.has(file.webPath)) this.catalogue.remove(file);
    for (const webPath of this.unhashed) if (!webPaths.has(webPath)) this.unhashed.delete(webPath);
    this.cache.prune(found);
    return toHash;
  }

  private catalogueIfKnown(file: FoundFile): boolean {
    const listed = this.catalogue.atWebPath(file.webPath);
    if (listed?.fingerprint === file.fingerprint && listed.realPath === file.realPath) return true;
    if (listed) this.catalogue.remove(listed);
    const known = this.cache.recall(file);
    if (known) {
      this.catalogue.add(known);
      this.unhashed.delete(file.webPath);
    } else {
      this.unhashed.add(file.webPath);
      this.progress.filesToHash++;
      this.progress.bytesToHash += file.size;
    }
    return known !== undefined;
  }

  private async hash(file: FoundFile): Promise<void> {
    const { signal } = this.stopping;
    try {
      // A share within a share lists a file twice.
      const known = this.cache.recall(file);
      const countBytes = (bytes: number): number => (this.progress.bytesHashed += bytes);
      if (known) countBytes(file.size);
      this.catalogue.add(known ?? this.cache.remember(file, await hashFile(file, signal, countBytes)));
      this.progress.filesHashed++;
    } catch (error) {
      if (!signal.aborted) this.skip('unreadable', file.realPath, error);
    }
    this.unhashed.delete(file.webPath);
  }

  private readonly skip = (reason: SkipReason, path: string, error?: unknown): void => {
    this.progress.skipped[reason]++;
    this.faulted ||= PASSING_FAULTS.has(errorCode(error) ?? '');
    const level = error !== undefined && this.warnings++ < MAX_WARNINGS_PER_SCAN ? 'warn' : 'debug';
    this.host.log[level](
      { file: printable(path), reason: printable(errorMessage(error ?? reason)) },
      'not sharing a file',
    );
  };
}
