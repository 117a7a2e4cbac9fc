// No byte is sent under a hash that it may not have, and no upload is cut by what left the bytes alone.
import type { BigIntStats } from 'node:fs';
import type { Clock } from '../../base/clock.js';
import { errorCode } from '../../base/errors.js';
import type { Entries } from '../index/entries.js';
import { isOffered, needOf, type OfferedEntry } from '../index/entry.js';
import { compareStamps, identityOf, sizeOf, type Stamp, stampOf } from '../index/stamp.js';
import { within } from '../patience.js';
import { contentKindOf, HEAD_BYTES } from './private-files.js';
import type { Rules } from './rules.js';
import type { ShareKeeper } from './share-keeper.js';
import { FileChanged, FileReader, NotYet } from './shared-file.js';

/** How long a request waits for its file to be read again or found again. Servents wait 8 s or more for a reply. */
export const CHECK_PATIENCE_MS = 2000;
/** A larger file would not be read in that time. */
const LARGEST_CHECK_AWAITED = 256 * 1024 * 1024;
const MAX_CHECKS_IN_A_ROW = 3;

export interface VouchingParts {
  keeper: ShareKeeper;
  entries: Entries;
  rules: Rules;
  clock: Clock;
}

/** Vouches for one file during one request. */
export class Voucher {
  /** The last stamp of the open file that was found good. */
  private stamp: Stamp;

  constructor(
    private readonly file: OfferedEntry,
    private readonly parts: VouchingParts,
  ) {
    this.stamp = file.hashes.stamp;
  }

  /** Throws `FileChanged`, `NotYet`, or the disk's error. */
  async open(): Promise<FileReader> {
    const { keeper } = this.parts;
    const { path, realPath = path } = this.file;
    let reader: FileReader | undefined;
    try {
      reader = await FileReader.open(keeper.share.disk, realPath, (stats) => this.guard(stats));
      await this.admit(reader);
      return reader;
    } catch (error) {
      await reader?.close();
      if (errorCode(error) === 'EACCES') await keeper.scanner.look(path, 'quick');
      throw error;
    }
  }

  private async admit(reader: FileReader): Promise<void> {
    const { keeper, clock, rules } = this.parts;
    const stamp = stampOf(await reader.stat());
    if (compareStamps(this.stamp, stamp) !== 'same') await keeper.scanner.look(this.file.path, 'quick');
    const known = this.current();
    if (needOf(known) === 'check' || known.hashes.unchecked) {
      const reading = keeper.hasher.readNow(known);
      if (sizeOf(stamp) <= LARGEST_CHECK_AWAITED) await within(clock, CHECK_PATIENCE_MS, reading);
    }
    const entry = this.current();
    if (needOf(entry) === 'check' || compareStamps(entry.stamp, stamp) !== 'same') throw new NotYet();
    this.stamp = stamp;
    // Hashes from `hashes.json` were made with no look at the content. A file that has its tree has had that look.
    if (entry.hashes.tigerRoot !== undefined) return;
    for await (const head of reader.chunks(0, Math.min(HEAD_BYTES, sizeOf(stamp)))) {
      if (!rules.reasonForContent(contentKindOf(head.toString('latin1')))) continue;
      void keeper.hasher.readNow(entry);
      throw new NotYet();
    }
  }

  /** An upload of a doubtful file pauses until the file has been read again. */
  private async guard(stats: BigIntStats): Promise<void> {
    const { keeper, entries } = this.parts;
    const { path, hashes } = this.file;
    const stamp = stampOf(stats);
    if (compareStamps(this.stamp, stamp) === 'same') {
      // A check that was still running when the upload began may have found other content.
      if ((entries.get(path)?.hashes ?? hashes).sha1 !== hashes.sha1) throw new FileChanged();
      return;
    }
    await keeper.scanner.look(path, 'quick');
    const isUnwritten = identityOf(this.stamp) === identityOf(stamp);
    const wasRenamed = isUnwritten && stats.nlink > 0n && (entries.get(path)?.state ?? 'away') === 'away';
    for (let checks = 0; !wasRenamed && needOf(this.current()) === 'check'; checks++) {
      if (checks === MAX_CHECKS_IN_A_ROW) throw new FileChanged();
      await keeper.hasher.readNow(this.current());
    }
    // If a copy has taken its name, what was learnt of that copy says nothing about the file that is open.
    if (!isUnwritten && identityOf(this.current().stamp) !== identityOf(stamp)) throw new FileChanged();
    this.stamp = stamp;
  }

  private current(): OfferedEntry {
    const entry = this.parts.entries.get(this.file.path);
    if (!isOffered(entry) || entry.hashes.sha1 !== this.file.hashes.sha1) throw new FileChanged();
    return entry;
  }
}
