import type { Clock } from '../../base/clock.js';
import { expiringMap, type ExpiringMap } from '../../base/expiring-map.js';
import type { Query } from '../../wire/query.js';
import type { Peer } from '../peer.js';
import type { QueryHashes } from '../qrp/query-hashes.js';

/** Short enough for a person who searches again. The wait doubles with each repeat that passes. */
export const FIRST_REPEAT_WAIT_MS = 10_000;
export const LONGEST_REPEAT_WAIT_MS = 320_000;
const FORGOTTEN_AFTER_MS = 600_000;
const MAX_SEARCHES_REMEMBERED = 10_000;

interface LastSearch {
  at: number;
  waitMs: number;
  ttl: number;
}

/** Holds back a leaf that searches for the same thing again and again, under new MUIDs. */
export class RepeatThrottle {
  private readonly searches: ExpiringMap<LastSearch>;

  constructor(private readonly clock: Clock) {
    this.searches = expiringMap(clock, MAX_SEARCHES_REMEMBERED, FORGOTTEN_AFTER_MS);
  }

  /** A repeat with a higher TTL always passes, since it reaches new hosts. */
  admits(leaf: Peer, subject: string, ttl: number): boolean {
    const key = `${leaf.id} ${subject}`;
    const now = this.clock.now();
    const last = this.searches.get(key);
    if (last && ttl <= last.ttl && now - last.at < last.waitMs) return false;
    const waitMs = last ? Math.min(2 * last.waitMs, LONGEST_REPEAT_WAIT_MS) : FIRST_REPEAT_WAIT_MS;
    this.searches.set(key, { at: now, waitMs, ttl });
    return true;
  }
}

/** What a query searches for, whatever its spelling and word order. GGEP `M` is the kind of media. */
export function subjectOf({ ggep, xml }: Query, words: readonly string[], { urns }: QueryHashes): string {
  // `XQ` has the whole of a text that was cut short for old servents.
  const refinements = ['M', 'XQ'].map((id) => ggep?.get(id)?.toString('latin1', 0, 256));
  return [words.toSorted(), urns, refinements, xml].join('|');
}
