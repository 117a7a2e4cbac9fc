import { GuidIndex, NO_SLOT } from '../../wire/guid-index.js';
import type { Peer } from '../peer.js';

/** The way back to whoever sent a GUID. Only the table may change `peer` and `since`. */
export class Route {
  constructor(
    readonly key: string,
    public peer: Peer,
    public since: number,
  ) {}
}

/** How one kind of route is kept as bytes while nothing happens to it. */
export interface RoutePacking<R> {
  readonly recordLength: number;
  /** Writes the record at `at`. False if the route must stay an object: something holds it, or it does not fit. */
  pack(route: R, records: Buffer, at: number): boolean;
  unpack(key: string, peer: Peer, since: number, records: Buffer, at: number): R;
}

export const PLAIN_ROUTES: RoutePacking<Route> = {
  recordLength: 0,
  pack: () => true,
  unpack: (key, peer, since) => new Route(key, peer, since),
};

/** One link's routes, as a list of slots from the oldest to the newest. */
interface Share {
  readonly peer: Peer;
  count: number;
  oldest: number;
  newest: number;
}

const EVICTIONS_PER_SURVEY = 256;
/** A route keeps its peer in memory, so only this many closed links keep their routes. */
const MAX_CLOSED_LINKS = 4096;

/**
 * Routes, bounded in number and in age. When the table is full, the link that holds the most routes gives up its
 * oldest, so a flood pushes out only the flooder's own.
 *
 * Most routes are never looked at again, so they rest in typed arrays, where the garbage collector has no work. A route
 * is an object from `add` or `get` until the next `packUsed`, and longer only while its packing refuses it.
 */
export class RouteTable<R extends Route> {
  private readonly index: GuidIndex;
  // By slot.
  private readonly since: Float64Array;
  private readonly older: Int32Array;
  private readonly newer: Int32Array;
  private readonly records: Buffer;
  private readonly shareOf: (Share | undefined)[] = [undefined];
  private readonly unpacked: (R | undefined)[] = [undefined];

  /** The slots that have become objects since the last `packUsed`, and those that it could not pack. */
  private readonly used: number[] = [];
  private readonly refused = new Set<number>();

  private readonly shares = new Map<Peer, Share>();
  /** In order of closing. Together they count as one link, or a flooder could escape by reconnecting. */
  private readonly closedShares = new Map<Peer, Share>();
  private closedCount = 0;
  private largest: Share | undefined;
  private evictions = 0;

  constructor(
    private readonly capacity: number,
    private readonly lifetimeMs: number,
    private readonly packing: RoutePacking<R>,
    private readonly onEvicted: () => void,
  ) {
    this.index = new GuidIndex(capacity);
    this.since = new Float64Array(capacity + 1);
    this.older = new Int32Array(capacity + 1);
    this.newer = new Int32Array(capacity + 1);
    this.records = Buffer.alloc((capacity + 1) * packing.recordLength);
  }

  get size(): number {
    return this.index.size;
  }

  get(key: string): R | undefined {
    const slot = this.index.find(key);
    return slot === NO_SLOT ? undefined : (this.unpacked[slot] ?? this.unpack(key, slot));
  }

  /** The key must be new, the peer open, and `since` the present time. */
  add(route: R): void {
    const { peer } = route;
    if (this.size >= this.capacity) this.evictFor(peer);
    let share = this.shares.get(peer);
    if (!share) this.shares.set(peer, (share = { peer, count: 0, oldest: NO_SLOT, newest: NO_SLOT }));
    const slot = this.index.insert(route.key);
    this.older[slot] = share.newest;
    this.newer[slot] = NO_SLOT;
    if (share.count++ === 0) share.oldest = slot;
    else this.newer[share.newest] = slot;
    share.newest = slot;
    this.shareOf[slot] = share;
    this.since[slot] = route.since;
    this.unpacked[slot] = route;
    this.used.push(slot);
  }

  /** Points a route of the table at `peer`, and starts its lifetime again. */
  renew(route: R, peer: Peer, now: number): void {
    this.remove(this.index.find(route.key));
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

  /** Call it between messages: a change to a route after it has been packed is lost. */
  packUsed(): void {
    for (let slot; (slot = this.used.pop()) !== undefined;) if (!this.pack(slot)) this.refused.add(slot);
  }

  /** Forgets the routes that are too old, and packs those that have come to rest. */
  tick(now: number): void {
    for (const shares of [this.shares, this.closedShares]) {
      for (const share of shares.values()) {
        while (share.count > 0 && now - this.since[share.oldest]! >= this.lifetimeMs) this.remove(share.oldest);
      }
    }
    for (const slot of this.refused) if (this.pack(slot)) this.refused.delete(slot);
    this.packUsed();
  }

  private pack(slot: number): boolean {
    const route = this.unpacked[slot];
    if (route && !this.packing.pack(route, this.records, slot * this.packing.recordLength)) return false;
    this.unpacked[slot] = undefined;
    return true;
  }

  private unpack(key: string, slot: number): R {
    const { packing, records } = this;
    const route = packing.unpack(
      key,
      this.shareOf[slot]!.peer,
      this.since[slot]!,
      records,
      slot * packing.recordLength,
    );
    this.used.push(slot);
    return (this.unpacked[slot] = route);
  }

  private evictFor(peer: Peer): void {
    // Shares change slowly, so the largest is looked for only now and then.
    if (this.evictions++ % EVICTIONS_PER_SURVEY === 0 || !this.largest?.count) this.largest = this.survey();
    const own = this.shares.get(peer);
    const open = own && own.count >= this.largest!.count ? own : this.largest;
    this.evictFrom(open && open.count > this.closedCount ? open : this.firstClosed());
  }

  private evictFrom(share: Share): void {
    this.remove(share.oldest);
    this.onEvicted();
  }

  private firstClosed(): Share {
    return this.closedShares.values().next().value!;
  }

  private survey(): Share | undefined {
    let largest: Share | undefined;
    for (const share of this.shares.values()) if (share.count > (largest?.count ?? 0)) largest = share;
    return largest;
  }

  private remove(slot: number): void {
    const share = this.shareOf[slot]!;
    const shares = this.shares.has(share.peer) ? this.shares : this.closedShares;
    if (shares === this.closedShares) this.closedCount--;
    const older = this.older[slot]!;
    const newer = this.newer[slot]!;
    if (older === NO_SLOT) share.oldest = newer;
    else this.newer[older] = newer;
    if (newer === NO_SLOT) share.newest = older;
    else this.older[newer] = older;
    if (--share.count === 0) shares.delete(share.peer);
    this.shareOf[slot] = this.unpacked[slot] = undefined;
    this.index.remove(slot);
  }
}
