import { LRUCache } from 'lru-cache';
import { type Endpoint, formatEndpoint, scopeOf, subscriberOf } from '../../wire/address.js';

export const MAX_HEARD_HOSTS = 2000;
export const MAX_VERIFIED_HOSTS = 500;
/** A neighbour names its own port, so one address could otherwise fill the list by linking again and again. */
export const MAX_VERIFIED_PER_ADDRESS = 4;

export interface KnownHost extends Endpoint {
  /** We have had a link with it. */
  readonly verified: boolean;
  readonly osqh: boolean;
}

/** Ultrapeers to dial and to recommend. Hearsay has a list of its own, so that it cannot push out what we have seen. */
export class HostCache {
  /** Goes up with each change. */
  revision = 0;
  private readonly heard = new LRUCache<string, KnownHost>({ maxSize: MAX_HEARD_HOSTS, sizeCalculation: () => 1 });
  private readonly verified = new LRUCache<string, KnownHost>({
    maxSize: MAX_VERIFIED_HOSTS,
    sizeCalculation: () => 1,
  });

  get size(): number {
    return this.heard.size + this.verified.size;
  }

  add(host: KnownHost): void {
    const key = formatEndpoint(host);
    if (!host.verified && this.verified.has(key)) return;
    this.heard.delete(key);
    (host.verified ? this.verified : this.heard).set(key, host);
    if (host.verified && scopeOf(host.ip) === 'public') this.trimAddress(subscriberOf(host.ip));
    this.revision++;
  }

  /** A host that we have seen before gets a second chance, as hearsay. */
  markFailed(host: Endpoint): void {
    const key = formatEndpoint(host);
    const known = this.verified.peek(key);
    this.verified.delete(key);
    this.heard.delete(key);
    if (known) this.heard.set(key, { ...known, verified: false });
    this.revision++;
  }

  /** Best first: those that run OSQH, the others that we have seen, then hearsay, and in each group the newest. */
  *[Symbol.iterator](): Generator<KnownHost> {
    for (const host of this.verified.values()) if (host.osqh) yield host;
    for (const host of this.verified.values()) if (!host.osqh) yield host;
    yield* this.heard.values();
  }

  private trimAddress(subscriber: string): void {
    const newestFirst = [...this.verified.values()].filter(({ ip }) => subscriberOf(ip) === subscriber);
    for (const host of newestFirst.slice(MAX_VERIFIED_PER_ADDRESS)) this.verified.delete(formatEndpoint(host));
  }
}
