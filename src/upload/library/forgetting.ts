import { nextTurn } from '../../base/next-turn.js';
import type { Entries } from '../index/entries.js';
import { type Entry, isOffered } from '../index/entry.js';
import { ENTRIES_PER_TURN } from './scanner.js';
import { type Share, shareOf } from './shares.js';

/** A missing file may be on a disk that is mounted within the share, and will come back. */
export const DAYS_REMEMBERED = 30;
const DAY_MS = 86_400_000;

/** The files of a share that have hashes and that no scan has in sight. */
export async function* missingFiles(entries: Entries, share: Share, shares: readonly Share[]): AsyncGenerator<Entry> {
  let seen = 0;
  for (const entry of entries.each('away')) {
    if (shareOf(shares, entry.path) === share) yield entry;
    if (++seen % ENTRIES_PER_TURN === 0) await nextTurn();
  }
}

/** Notes the day on which a file went missing. Its hashes go when that is long ago, or it is on offer by a new name. */
export function ageMissingFile(entries: Entries, { path }: Entry): void {
  const { state, hashes } = entries.get(path) ?? {};
  if (state !== 'away' || !hashes) return;
  const today = Math.floor(Date.now() / DAY_MS);
  const { goneSince = today } = hashes;
  const isNeeded = today - goneSince <= DAYS_REMEMBERED && !entries.withIdentityOf(hashes.stamp, isOffered);
  if (!isNeeded || hashes.goneSince === undefined)
    entries.put({ path, state, hashes: isNeeded ? { ...hashes, goneSince } : undefined });
}
