import { LRUCache } from 'lru-cache';
import type { Clock } from './clock.js';

export type ExpiringMap<Value extends NonNullable<unknown>> = LRUCache<string, Value>;

/** A map bounded in size and in age since each `set`, on our clock. */
export function expiringMap<Value extends NonNullable<unknown>>(
  clock: Clock,
  maxEntries: number,
  lifetimeMs: number,
): ExpiringMap<Value> {
  return new LRUCache<string, Value>({
    // Unlike `max`, `maxSize` allocates nothing in advance.
    maxSize: maxEntries,
    sizeCalculation: () => 1,
    ttl: lifetimeMs,
    ttlResolution: 0,
    // lru-cache reads a start time of 0 as "never expires", and a virtual clock starts there.
    perf: { now: () => clock.now() + 1 },
  });
}
