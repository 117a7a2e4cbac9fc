import { LRUCache } from 'lru-cache';
import type { Peer } from '../peer.js';

/** The way back to whoever sent a GUID. */
export class Route {
  /** Neighbours in the list of its peer's routes. They belong to the table. */
  older: this | undefined = undefined;
  newer: this | undefined = undefined;

  constructor(
    readonly key: string,
    public peer: Peer,
    public since: number,
  ) {}
}

interface Share<R> {
  count: number;
  oldest: R | undefined;
  newest: R | undefined;
}

const EVICTIONS_PER_SURVEY = 256;
/** A route keeps its peer in memory, so only this many closed links keep their routes. */
const MAX_CLOSED_LINKS = 4096;

/**
 * Routes, bounded in number and in age. When the table is full, the link that holds the most routes gives up its
 * oldest, so a flood pushes out only the flooder's own.
 */
export class RouteTable<R extends Route> {
  /** In order of `since`: look-ups only peek. */
  private readonly routes: LRUCache<string, R>;
  private readonly shares = new Map<Peer, Share<R>>();
  /** In order of closing. Together they count as one link, or a flooder could escape by reconnecting. */
  private readonly closedShares = new Map<Peer, Share<R>>();
  private closedCount = 0;
  private largest: Share<R> | undefined;
  private evictions = 0;

  constructor(
    private readonly capacity: number,
    private readonly lifetimeMs: number,
    private readonly onEvicted: () => void,
  ) {
    this.routes = new LRUCache({ max: capacity });
  }

  get size(): number {
    return this.routes.size;
  }

  get(key: string): R | undefined {
    return this.routes.peek(key);
  }

  /** The key must be new, and the peer open. */
  add(route: R): void {
    if (this.routes.size >= this.capacity) this.evictFor(route.peer);
    let share = this.shares.get(route.peer);
    if (!share) this.shares.set(route.peer, (share = { count: 0, oldest: undefined, newest: undefined }));
    route.older = share.newest;
    if (share.newest) share.newest.newer = route;
    share.newest = route;
    share.oldest ??= route;
    share.count++;
    this.routes.set(route.key, route);
  }

  /** Points a route at `peer`, and starts its lifetime again. */
  renew(route: R, peer: Peer, now: number): void {
    this.remove(route);
    route.peer = peer;
    route.since = now;
    this.add(route);
  }

  /** Its routes stay, since an OOB query needs no link for its hits. */
  onClosed(peer: Peer): void {
    const share = this.shares.get(peer);
    if (!share) return;
    this.shares.delete(peer);
    this.closedShares.set(peer, share);
    this.closedCount += share.count;
    this.largest = undefined;
    while (this.closedShares.size > MAX_CLOSED_LINKS) this.evictFrom(this.firstClosed());
  }

  expire(now: number): void {
    const expired: R[] = [];
    for (const route of this.routes.rvalues()) {
      if (!route || now - route.since < this.lifetimeMs) break;
      expired.push(route);
    }
    for (const route of expired) this.remove(route);
  }

  private evictFor(peer: Peer): void {
    // Shares change slowly, so the largest is looked for only now and then.
    if (this.evictions++ % EVICTIONS_PER_SURVEY === 0 || !this.largest?.count) this.largest = this.survey();
    const own = this.shares.get(peer);
    const open = own && own.count >= this.largest!.count ? own : this.largest;
    this.evictFrom(open && open.count > this.closedCount ? open : this.firstClosed());
  }

  private evictFrom(share: Share<R>): void {
    this.remove(share.oldest!);
    this.onEvicted();
  }

  private firstClosed(): Share<R> {
    return this.closedShares.values().next().value!;
  }

  private survey(): Share<R> | undefined {
    let largest: Share<R> | undefined;
    for (const share of this.shares.values()) if (share.count > (largest?.count ?? 0)) largest = share;
    return largest;
  }

  private remove(route: R): void {
    const shares = this.shares.has(route.peer) ? this.shares : this.closedShares;
    const share = shares.get(route.peer)!;
    if (shares === this.closedShares) this.closedCount--;
    if (route.older) route.older.newer = route.newer;
    else share.oldest = route.newer;
    if (route.newer) route.newer.older = route.older;
    else share.newest = route.older;
    route.older = route.newer = undefined;
    if (--share.count === 0) shares.delete(route.peer);
    this.routes.delete(route.key);
  }
}
