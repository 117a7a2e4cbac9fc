import type { Clock } from './clock.js';
import { expiringMap, type ExpiringMap } from './expiring-map.js';
import { TokenBucket } from './token-bucket.js';

/** One rate limit for each key, such as an address. A key is forgotten once its burst has filled up again. */
export class KeyedRates {
  private readonly buckets: ExpiringMap<TokenBucket>;

  constructor(
    private readonly clock: Clock,
    private readonly rate: readonly [perSecond: number, burst: number],
    maxKeys: number,
  ) {
    this.buckets = expiringMap(clock, maxKeys, (1000 * rate[1]) / rate[0]);
  }

  take(key: string): boolean {
    const now = this.clock.now();
    const bucket = this.buckets.get(key) ?? new TokenBucket(...this.rate, now);
    if (!bucket.take(1, now)) return false;
    this.buckets.set(key, bucket);
    return true;
  }
}
