import { LRUCache } from 'lru-cache';
import type { Clock } from './clock.js';

export type ExpiringMap<Value extends NonNullable<unknown>> = LRUCache<string, Value>;

const LEAST_GROWTH_PER_PURGE = 64;

/** lru-cache keeps an expired entry until it needs the room, so a map that fills slowly would grow for hours. */
class PurgingCache<Value extends NonNullable<unknown>> extends LRUCache<string, Value> {
  private growthUntilPurge = LEAST_GROWTH_PER_PURGE;

  override set(...entry: Parameters<ExpiringMap<Value>['set']>): this {
    const sizeBefore = this.size;
    super.set(...entry);
    if (this.size > sizeBefore && --this.growthUntilPurge === 0) {
      this.purgeStale();
      // A purge looks at every entry, so this makes it cost each new one about four looks.
      this.growthUntilPurge = Math.max(LEAST_GROWTH_PER_PURGE, this.size >> 2);
    }
    return this;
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
