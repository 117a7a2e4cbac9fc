// What becomes of a file's entry when the file is seen again.
import type { Entries } from '../index/entries.js';
import { type Entry, type Hashes, needOf } from '../index/entry.js';
import { compareStamps, modifiedMsOf, type Stamp } from '../index/stamp.js';

/** A file that has not changed for this long is taken to be whole. */
export const WHOLE_AFTER_MS = 5000;

export interface Sighting {
  stamp: Stamp;
  now: number;
  /** A full scan takes files as they are. */
  waitsUntilWhole: boolean;
}

/** The hashes that hold for a file with this stamp: its own, or those that it had under another name. */
function hashesFor(entries: Entries, own: Hashes | undefined, stamp: Stamp): Hashes | undefined {
  const change = own && compareStamps(own.stamp, stamp);
  if (change === 'same') return own;
  if (change === 'relabelled') return { ...own!, stamp, unchecked: true };
  const moved = entries.withIdentityOf(stamp, ({ hashes }) => hashes!.index !== own?.index);
  // For a file that has its own entry, only a twin with the very same stamp is news.
  const isSame = moved && compareStamps(moved.stamp, stamp) === 'same';
  if (!moved || (!isSame && own?.sha1 === moved.sha1)) return undefined;
  return { ...moved, stamp, index: entries.indexFor(moved.sha1, own), unchecked: isSame ? moved.unchecked : true };
}

export function judgeFile(
  entries: Entries,
  known: Entry | undefined,
  { stamp, now, waitsUntilWhole }: Sighting,
): Pick<Entry, 'state' | 'hashes' | 'changedAt'> {
  const own = known?.hashes && { ...known.hashes, goneSince: undefined };
  const isStill = known?.stamp === stamp;
  // Trying an unreadable file again is left to the full scans.
  if (known?.state === 'unreadable' && isStill && waitsUntilWhole) return { state: 'unreadable', hashes: own };
  const hashes = hashesFor(entries, own, stamp);
  if (hashes) return { state: 'offered', hashes };
  const isUnhashed = known?.state === 'growing' || known?.state === 'waiting';
  const keepsChanging = needOf(known) === 'check' && modifiedMsOf(known!.stamp!) !== modifiedMsOf(stamp);
  // A doubtful file stays on offer while it is read again.
  if (own && compareStamps(own.stamp, stamp) === 'doubtful' && !isUnhashed && !keepsChanging) {
    return { state: 'offered', hashes: own };
  }
  const changedAt = isStill ? (known.changedAt ?? -Infinity) : now;
  if (waitsUntilWhole && now - changedAt < WHOLE_AFTER_MS) return { state: 'growing', hashes: own, changedAt };
  return { state: 'waiting', hashes: own };
}
