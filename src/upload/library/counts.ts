import { emptyTally, type Tally } from '../../base/tally.js';
import type { Entries } from '../index/entries.js';
import { type Entry, needOf, SKIP_REASONS, type SkipReason } from '../index/entry.js';
import { sizeOf } from '../index/stamp.js';

export interface Amount {
  files: number;
  bytes: number;
}

const nothing = (): Amount => ({ files: 0, bytes: 0 });

/** Sums over the entries. They follow each change, so that showing them costs nothing. */
export class Counts {
  /** On offer, by share. */
  readonly offered: Amount[];
  /** Without a hash, or with one that is in doubt. */
  readonly toHash = nothing();
  readonly withoutTree = nothing();
  /** A folder counts once. */
  readonly skipped: Tally<SkipReason> = emptyTally(SKIP_REASONS);

  constructor(entries: Entries, shareCount: number) {
    this.offered = Array.from({ length: shareCount }, nothing);
    entries.listeners.push((_, before, after) => {
      if (before) this.count(before, -1);
      if (after) this.count(after, 1);
    });
  }

  private count(entry: Entry, change: 1 | -1): void {
    const add = (amount: Amount): void => {
      amount.files += change;
      amount.bytes += change * sizeOf(entry.stamp!);
    };
    const need = needOf(entry);
    if (need) add(need === 'tree' ? this.withoutTree : this.toHash);
    if (entry.state === 'offered') add(this.offered[entry.share!]!);
    else if (entry.state in this.skipped) this.skipped[entry.state as SkipReason] += change;
  }
}
