import { LRUCache } from 'lru-cache';
import type { Peer } from './peer.js';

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

/**
 * Routes, bounded in number and in age. When the table is full, the link that holds the most routes gives up its
 * oldest, so a flood pushes out only the flooder's own.
 */
export class RouteTable<R extends Route> {
  /** In order of `since`: look-ups only peek. */
  private readonly routes: LRUCache<string, R>;
  private readonly shares = new Map<Peer, Share<R>>();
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

  /** The key must be new. */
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
    const largest = this.largest!;
    const own = this.shares.get(peer);
    const victim = own && own.count >= largest.count && largest.oldest!.peer.open ? own : largest;
    this.remove(victim.oldest!);
    this.onEvicted();
  }

  /** Closed links count as one, or a flooder could escape by reconnecting. */
  private survey(): Share<R> | undefined {
    let open: Share<R> | undefined;
    let closed: Share<R> | undefined;
    let closedCount = 0;
    for (const [peer, share] of this.shares) {
      if (!peer.open) closedCount += share.count;
      if (!peer.open && share.count > (closed?.count ?? 0)) closed = share;
      if (peer.open && share.count > (open?.count ?? 0)) open = share;
    }
    return closedCount >= (open?.count ?? 0) ? closed : open;
  }

  private remove(route: R): void {
    const share = this.shares.get(route.peer)!;
    if (route.older) route.older.newer = route.newer;
    else share.oldest = route.newer;
    if (route.newer) route.newer.older = route.older;
    else share.newest = route.older;
    route.older = route.newer = undefined;
    if (--share.count === 0) this.shares.delete(route.peer);
    this.routes.delete(route.key);
  }
}
