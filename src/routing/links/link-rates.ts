import { TokenBucket } from '../../base/token-bucket.js';
import type { Peer } from '../peer.js';

/** A rate limit for each link, on a message so rare that most links never need their bucket. */
export class LinkRates {
  private readonly buckets = new WeakMap<Peer, TokenBucket>();

  constructor(private readonly rate: readonly [perSecond: number, burst: number]) {}

  take(peer: Peer, now: number): boolean {
    let bucket = this.buckets.get(peer);
    if (!bucket) this.buckets.set(peer, (bucket = new TokenBucket(...this.rate, now)));
    return bucket.take(1, now);
  }
}
