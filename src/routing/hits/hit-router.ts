import { Claimer } from '../../osqh/claimer.js';
import type { BufferedHit, Departure } from '../../osqh/buffer-host.js';
import { Shortcut } from '../../osqh/shortcut.js';
import { addTo } from '../../base/volume.js';
import type { HitDropReason, HitOutcome, TcpReason } from './hit-stats.js';
import type { TraceDetail, TraceListener } from './trace.js';
import { type Endpoint, familyOf, formatEndpoint, scopeOf } from '../../wire/address.js';
import { entryCount, MIN_HIT_LENGTH } from '../../wire/hit.js';
import { guidFromKey, guidKey, hopsOf, setTtlAndHops, ttlOf } from '../../wire/message.js';
import { PACKET_HEADER_LENGTH } from '../../wire/semi-reliable.js';
import { type Claim, type Indication, IndicationFlag } from '../../wire/vendor.js';
import type { Context } from '../context.js';
import { KnownSources } from './known-sources.js';
import { MAX_ROUTED_LIFE } from '../../wire/client-limits.js';
import { earlierWait, isBestLeftToLink } from './needless-waits.js';
import { objectionTo } from './screening.js';
import { sendHit } from './tcp-delivery.js';
import type { Peer } from '../peer.js';
import type { PushRouter } from './push-router.js';
import { GuessDelivery } from '../queries/guess/guess-delivery.js';
import type { GuessQuerier } from '../queries/guess/guess-querier.js';
import { DEAD_ENDS } from '../queries/proxy-twins.js';
import { asksForOob, type OobQueryRoute, type QueryRoute } from '../queries/query-route.js';
import type { Reachability } from '../hosts/reachability.js';

/** A hit goes on with a TTL of at least 1. */
const MAX_HIT_HOPS = MAX_ROUTED_LIFE - 1;

/** Decides each hit's way, TCP or the shortcut, and counts it under exactly one outcome. */
export class HitRouter {
  readonly shortcut: Shortcut<OobQueryRoute>;
  readonly sources: KnownSources;
  readonly traceListeners = new Set<TraceListener>();
  readonly claimer: Claimer;
  private readonly guess: GuessDelivery;

  constructor(
    private readonly context: Context,
    private readonly reachability: Reachability,
    private readonly pushes: PushRouter,
  ) {
    const { clock, random, settings, udp, reliable, stats, ownAddress, policy } = context;
    this.sources = new KnownSources(clock);
    this.claimer = new Claimer(clock, random, reliable);
    this.guess = new GuessDelivery(context);
    this.shortcut = new Shortcut({
      clock,
      settings,
      udp,
      reliable,
      buffered: stats.hits.buffered,
      acceptsUnsolicitedUdp: () => reachability.acceptsUnsolicitedUdp,
      pushProxyFor({ ip }) {
        const ours = ownAddress.toward(ip);
        return ownAddress.isFirewalled || policy.objection(ours, scopeOf(ip) !== 'public') ? undefined : ours;
      },
      trace: (route, detail) => this.trace(route, detail),
      depart: (route, hit, departure) => this.onDeparture(route, hit, departure),
    });
  }

  /** A query whose hits are buffered is known even after the route table has let it go. */
  routeOf(key: string): QueryRoute | undefined {
    return this.shortcut.active.get(key) ?? this.context.routes.get(key);
  }

  receive(from: Peer, hit: Buffer, now: number): void {
    const route = this.admit(hit);
    if (!route) return;
    if (hopsOf(hit) >= MAX_HIT_HOPS || from === route.peer) return this.drop(route, hit, 'loop');
    this.pushes.remember(hit, from, now);
    const ttl = Math.min(ttlOf(hit), MAX_ROUTED_LIFE - hopsOf(hit)) - 1;
    // The route proves that somebody is waiting, so a responder's short TTL does not cost the hit.
    setTtlAndHops(hit, Math.max(1, ttl), hopsOf(hit) + 1);

    if (route.guess) return this.toGuessQuerier(route, route.guess, hit);
    if (route.peer.isLeaf) return this.toLeaf(route, hit);
    if (!asksForOob(route)) return this.relay(route, hit, route.oobV3Only ? 'oobV3Only' : 'notOob');
    if (!this.context.settings.osqh) return this.relay(route, hit, 'osqhOff');
    if (route.oob.done) return this.drop(route, hit, 'queryDone');
    const reason =
      this.needlessWait(route, from, hit) ??
      (ttl <= 1 ? 'lastHop' : (this.udpObstacle(route) ?? this.shortcut.divert(route, hit, false, from.buffered)));
    if (reason) this.relay(route, hit, reason);
  }

  /** A hit that we claimed for a leaf. */
  receiveByUdp(hit: Buffer, from: Endpoint): void {
    const route = this.admit(hit);
    if (!route) return;
    const verdict = this.claimer.checkUdpHit(hit, from);
    if (verdict === 'unrequested' || verdict === 'badToken') return this.drop(route, hit, verdict);
    setTtlAndHops(hit, 1, Math.min(hopsOf(hit) + 1, MAX_HIT_HOPS));
    this.pushes.rememberUdp(hit, from);
    this.toLeaf(route, hit);
  }

  /** Counts a hit that its sender's rate limit keeps out. */
  refuse(hit: Buffer): void {
    addTo(this.context.stats.hits.received, hit);
    this.drop(undefined, hit, 'rateLimit');
  }

  /** A hit for the node's own files: by ordinary OOB where the query asks and allows it. */
  sendOwn(route: QueryRoute, hit: Buffer, mayGoByUdp = true): void {
    this.context.stats.events.ownHits++;
    if (route.guess) return void this.guess.send(route.guess, hit);
    const byUdp =
      mayGoByUdp &&
      asksForOob(route) &&
      !route.peer.isLeaf &&
      !(this.shortcut.isAcknowledged(route) && isBestLeftToLink(route)) &&
      !this.udpObstacle(route) &&
      !this.shortcut.divert(route, hit, true, route.peer.buffered);
    if (!byUdp && route.peer.send(hit) && route.search) route.search.results += entryCount(hit);
  }

  /** `acknowledged`: it came by semi-reliable UDP, and has drawn an acknowledgement. */
  onClaim(message: Buffer, claim: Claim, from: Endpoint, acknowledged: boolean): void {
    const route = this.routeOf(guidKey(message));
    const lengths = acknowledged ? [PACKET_HEADER_LENGTH + message.length, PACKET_HEADER_LENGTH] : [message.length];
    this.shortcut.claim(asksForOob(route) ? route : undefined, claim, from, lengths);
  }

  /** False unless it is for a search that we proxy. */
  onIndication(message: Buffer, indication: Indication, from: Endpoint, acknowledged: boolean): boolean {
    const key = guidKey(message);
    const { search, peer } = this.context.routes.get(key) ?? {};
    if (!search?.proxied || search.leafKey === key) return false;
    // A relay's hits would otherwise have come by TCP, and those go on to a leaf even after its "stop".
    const isWanted = !search.cancelled || (indication.flags & IndicationFlag.relayed) !== 0;
    if (!isWanted || !peer?.open) this.claimer.decline(message, from);
    else this.claimer.onIndication(message, indication, from, acknowledged);
    return true;
  }

  onExhaustion(message: Buffer, from: Endpoint): void {
    this.claimer.onExhaustion(message, from);
  }

  /** The claims for what is buffered would be lost, and the hits dropped or held up. */
  onUdpOverrun(): void {
    this.reachability.onUdpOverrun();
    this.shortcut.flush();
  }

  private admit(hit: Buffer): QueryRoute | undefined {
    addTo(this.context.stats.hits.received, hit);
    const route = this.routeOf(guidKey(hit));
    const objection =
      hit.length < MIN_HIT_LENGTH ? 'malformed' : route ? objectionTo(hit, this.context.policy) : 'noRoute';
    if (!objection) return route;
    this.drop(route, hit, objection);
    return undefined;
  }

  /** With the query's link closed, UDP is the only way left. */
  private needlessWait(route: OobQueryRoute, from: Peer, hit: Buffer): TcpReason | undefined {
    if (!this.shortcut.isAcknowledged(route) || !route.peer.open) return undefined;
    return isBestLeftToLink(route) ? 'neighbour' : earlierWait(from, hit);
  }

  private udpObstacle({ oob, peer }: OobQueryRoute): TcpReason | undefined {
    const { udp, policy } = this.context;
    if (!udp.families.includes(familyOf(oob.ip))) return 'badAddress';
    return policy.objection(oob, peer.isPrivate) ?? (this.reachability.isUdpDown ? 'udpDown' : undefined);
  }

  private toLeaf(route: QueryRoute, hit: Buffer): void {
    const { search } = route;
    if (search?.proxied) {
      if (!this.claimer.isNew(hit)) return this.drop(route, hit, 'duplicate');
      hit.write(search.leafKey, 'latin1');
    }
    this.relay(route, hit, 'ownLeaf');
  }

  private toGuessQuerier(route: QueryRoute, querier: GuessQuerier, hit: Buffer): void {
    const { hits } = this.context.stats;
    const size = hit.length;
    const failure = this.guess.send(querier, hit, () => {
      hits.acknowledged.messages++;
      hits.acknowledged.bytes += size;
    });
    if (failure) return this.drop(route, hit, failure);
    this.count(route, hit, 'deliveredByUdp');
    addTo(hits.guess, hit);
  }

  private onDeparture(route: OobQueryRoute, { message, own, since }: BufferedHit, departure: Departure): void {
    if (own) return this.onOwnDeparture(route, message, departure);
    if (departure.by === 'tcp') return this.relay(route, message, departure.reason);
    if (departure.by === 'drop') return this.drop(route, message, departure.reason);
    this.count(route, message, 'deliveredByUdp');
    if (departure.acknowledged) addTo(this.context.stats.hits.acknowledged, message);
    if (!route.oob.acknowledges) this.sources.remember(message);
    const waitedMs = this.context.clock.now() - since;
    this.trace(route, {
      event: 'delivered',
      entries: entryCount(message),
      bytes: message.length,
      udpBytes: departure.udpBytes,
      acknowledged: departure.acknowledged,
      waitedMs,
    });
  }

  private onOwnDeparture(route: QueryRoute, hit: Buffer, { by }: Departure): void {
    if (by === 'udp' || (by === 'tcp' && route.peer.send(hit))) return;
    const twin = this.waitingTwinOf(route);
    if (!twin) return;
    hit.write(twin.key, 'latin1');
    twin.peer.send(hit);
  }

  private relay(route: QueryRoute, hit: Buffer, reason: TcpReason): void {
    const failure = sendHit(route.peer, hit);
    if (failure) return this.drop(route, hit, failure);
    if (route.search) route.search.results += entryCount(hit);
    this.count(route, hit, 'relayedByTcp');
    this.context.stats.hits.tcpReasons[reason]++;
    this.trace(route, { event: 'relayedByTcp', entries: entryCount(hit), bytes: hit.length, reason });
  }

  private drop(route: QueryRoute | undefined, hit: Buffer, reason: HitDropReason): void {
    const twin = route && DEAD_ENDS.includes(reason) ? this.waitingTwinOf(route) : undefined;
    if (twin) {
      hit.write(twin.key, 'latin1');
      return this.relay(twin, hit, 'otherProxy');
    }
    this.count(route, hit, reason);
    this.trace(route, { event: 'dropped', entries: entryCount(hit), bytes: hit.length, reason });
  }

  /** The route of another OOB proxy of the same search, whose copy of the query we held back. */
  private waitingTwinOf({ key }: QueryRoute): QueryRoute | undefined {
    const { twins, routes } = this.context;
    const others = twins.familyOf(key).flatMap((other) => (other === key ? [] : (routes.get(other) ?? [])));
    return others.find(({ peer, oob }) => peer.open && !oob?.done);
  }

  private count(route: QueryRoute | undefined, hit: Buffer, outcome: HitOutcome): void {
    addTo(this.context.stats.hits.outcomes[outcome], hit);
    if (!route) return;
    route.outcomes ??= {};
    route.outcomes[outcome] = (route.outcomes[outcome] ?? 0) + 1;
  }

  private trace(route: QueryRoute | undefined, detail: TraceDetail): void {
    if (this.traceListeners.size === 0 || !asksForOob(route)) return;
    const event = { muid: guidFromKey(route.key).toString('hex'), querier: formatEndpoint(route.oob), ...detail };
    for (const listener of this.traceListeners) listener(event);
  }
}
