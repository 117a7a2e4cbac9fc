import { LRUCache } from 'lru-cache';
import type { Clock } from './clock.js';

export type ExpiringMap<Value extends NonNullable<unknown>> = LRUCache<string, Value>;

const FEWEST_SETS_PER_PURGE = 64;

/** lru-cache keeps an expired entry until it needs the room, so a map that fills slowly would grow for hours. */
class PurgingCache<Value extends NonNullable<unknown>> extends LRUCache<string, Value> {
  private setsUntilPurge = FEWEST_SETS_PER_PURGE;

  override set(...entry: Parameters<ExpiringMap<Value>['set']>): this {
    if (--this.setsUntilPurge === 0) {
      this.purgeStale();
      // A purge looks at every entry, so this makes it cost each `set` about four looks.
      this.setsUntilPurge = Math.max(FEWEST_SETS_PER_PURGE, this.size >> 2);
    }
    return super.set(...entry);
  }
}

/** A map bounded in size and in age since each `set`, on our clock. */
export function expiringMap<Value extends NonNullable<unknown>>(
  clock: Clock,
  maxEntries: number,
  lifetimeMs: number,
): ExpiringMap<Value> {
  return new PurgingCache<Value>({
    // Unlike `max`, `maxSize` allocates nothing in advance.
    maxSize: maxEntries,
    sizeCalculation: () => 1,
    ttl: lifetimeMs,
    ttlResolution: 0,
    // lru-cache reads a start time of 0 as "never expires", and a virtual clock starts there.
    perf: { now: () => clock.now() + 1 },
  });
}
