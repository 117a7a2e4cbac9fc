import { expiringMap, type ExpiringMap } from '../../base/expiring-map.js';
import type { Endpoint } from '../../wire/address.js';
import { serventGuidAt } from '../../wire/hit.js';
import { guidKey, HEADER_LENGTH, hopsOf, MUID_LENGTH, muidOf, setTtlAndHops, ttlOf } from '../../wire/message.js';
import { encodePush, parsePush, type Push } from '../../wire/push.js';
import { RecentGuids } from '../../wire/recent-guids.js';
import { encodePushProxyAck } from '../../wire/vendor.js';
import type { Context } from '../context.js';
import type { LocalContent } from '../queries/local-content.js';
import type { Peer } from '../peer.js';
import { MAX_PUSH_PAYLOAD, MAX_ROUTED_LIFE } from '../../wire/client-limits.js';
import { PLAIN_ROUTES, Route, RouteTable } from '../links/route-table.js';
import type { DropReason } from '../stats.js';

/** A user may look over the results for a long while before choosing one. */
const PUSH_ROUTE_LIFETIME_MS = 3_600_000;
/** A busy responder's route is renewed this often, and not for each hit. */
const RENEWAL_MS = 60_000;
const QUERY_ROUTES_PER_PUSH_ROUTE = 4;
const MAX_UDP_ROUTES = 10_000;
const MAX_PUSH_TTL = 7;
const MAX_PUSHES_REMEMBERED = 20_000;

/** Takes a Push to its servent: one of our leaves, or back along the path of its hits. */
export class PushRouter {
  readonly routes: RouteTable<Route>;
  /** Where the hits that we claimed for our leaves came from. Those have no TCP path. */
  private readonly udpRoutes: ExpiringMap<Endpoint>;
  /** The MUIDs of the Pushes that each link was sent. */
  private readonly sent = new RecentGuids(MAX_PUSHES_REMEMBERED, PUSH_ROUTE_LIFETIME_MS);
  /** The leaves that we are a push proxy for, by servent GUID, and the other way round. */
  private readonly proxied = new Map<string, Peer>();
  private readonly proxiedKeys = new Map<Peer, string>();

  constructor(
    private readonly context: Context,
    private readonly content: () => LocalContent | undefined,
  ) {
    const { settings, stats, clock } = context;
    const capacity = Math.ceil(settings.maxRoutes / QUERY_ROUTES_PER_PUSH_ROUTE);
    this.routes = new RouteTable(capacity, PUSH_ROUTE_LIFETIME_MS, PLAIN_ROUTES, () => stats.events.routesEvicted++);
    this.udpRoutes = expiringMap(clock, MAX_UDP_ROUTES, PUSH_ROUTE_LIFETIME_MS);
  }

  remember(hit: Buffer, from: Peer, now: number): void {
    const key = guidKey(hit, serventGuidAt(hit));
    const route = this.routes.get(key);
    if (!route) this.routes.add(new Route(key, from, now));
    else if (!route.peer.open || now - route.since > RENEWAL_MS) this.routes.renew(route, from, now);
  }

  rememberUdp(hit: Buffer, from: Endpoint): void {
    this.udpRoutes.set(guidKey(hit, serventGuidAt(hit)), from);
  }

  /** LIME/21, whose MUID is the servent's GUID. Whoever asked first keeps a GUID while its link lasts. */
  startProxying(peer: Peer, request: Buffer): DropReason | undefined {
    // The leaf would send its downloaders to a port that they cannot reach.
    if (this.context.ownAddress.isFirewalled) return undefined;
    const key = guidKey(request);
    if ((this.proxied.get(key) ?? peer) !== peer) return 'duplicate';
    this.stopProxying(peer);
    this.proxied.set(key, peer);
    this.proxiedKeys.set(peer, key);
    peer.send(encodePushProxyAck(request.subarray(0, MUID_LENGTH), this.context.ownAddress.towardPeer(peer)));
    return undefined;
  }

  stopProxying(peer: Peer): void {
    this.proxied.delete(this.proxiedKeys.get(peer) ?? '');
    this.proxiedKeys.delete(peer);
  }

  /** Our leaf with this GUID: one that asked us to be its push proxy, or one whose hits we have passed on. */
  leafOf(serventGuid: Buffer): Peer | undefined {
    const key = guidKey(serventGuid);
    return [this.proxied.get(key), this.routes.get(key)?.peer].find((peer) => peer?.open && peer.isLeaf);
  }

  receive(from: Peer, message: Buffer): DropReason | undefined {
    if (hopsOf(message) >= MAX_ROUTED_LIFE - 1) return 'tooManyHops';
    // A LimeWire leaf routes Pushes back along the hits that it was given, even its own. By UDP, one would circle for ever.
    if (from.isLeaf && hopsOf(message) > 0) return 'leafRelayed';
    return this.forward(message, ttlOf(message) - 1, from.isPrivate, from);
  }

  /** A Push by UDP comes with a TTL of 1, but may have the hit's whole path before it. */
  receiveByUdp(message: Buffer, fromPrivate: boolean): DropReason | undefined {
    setTtlAndHops(message, 1, 0);
    return this.forward(message, MAX_PUSH_TTL - 1, fromPrivate);
  }

  /** A push proxy request over HTTP. */
  request(push: Push, fromPrivate: boolean): DropReason | undefined {
    return this.receiveByUdp(encodePush({ muid: this.context.newMuid() }, push), fromPrivate);
  }

  private forward(message: Buffer, ttl: number, fromPrivate: boolean, from?: Peer): DropReason | undefined {
    const { guid, policy, clock, stats, udp } = this.context;
    if (message.length > HEADER_LENGTH + MAX_PUSH_PAYLOAD) return 'tooLarge';
    const { serventGuid, fileIndex, downloader } = parsePush(message);
    const key = guidKey(serventGuid);
    const isOurs = serventGuid.equals(guid);
    // Only we would call the downloader ourselves. Whether a private one is in reach of another servent is for it to judge.
    const objection = policy.objection(downloader, fromPrivate || !isOurs);
    if (objection) return objection === 'blockedAddress' ? 'blocked' : 'badAddress';
    if (isOurs) {
      this.content()?.push(fileIndex, downloader);
      return undefined;
    }

    const next = [this.proxied.get(key), this.routes.get(key)?.peer].find((peer) => peer?.open && peer !== from);
    if (next) {
      if (ttl < 1 && !next.isLeaf) return 'ttlExpired';
      if (!next.pushRate.take(1, clock.now())) return 'rateLimit';
      const hops = hopsOf(message) + 1;
      setTtlAndHops(message, Math.max(1, Math.min(ttl, MAX_PUSH_TTL, MAX_ROUTED_LIFE - hops)), hops);
      this.sendOnce(next, message);
    } else {
      // Only from a leaf, so that a Push never goes round between nodes by UDP.
      const sender = from?.isLeaf ? this.udpRoutes.get(key) : undefined;
      if (!sender) return 'noPushRoute';
      setTtlAndHops(message, 1, 0);
      udp.sendPaced(Buffer.from(message), sender, () => undefined);
    }
    stats.events.pushesRouted++;
    return undefined;
  }

  /** gtk-gnutella closes a link that keeps repeating a MUID, so a downloader's retry gets a new one. */
  private sendOnce(next: Peer, push: Buffer): void {
    // The link's number is mixed into the key. Two that clash by chance only cost a Push its MUID.
    const key = Buffer.from(muidOf(push));
    key.writeInt32LE(key.readInt32LE() ^ next.id);
    if (!this.sent.add(guidKey(key), this.context.clock.now())) this.context.newMuid().copy(push);
    next.send(push);
  }
}
