import { createHistogram } from 'node:perf_hooks';
import { every, VirtualClock } from '../../base/clock.js';
import { expiringMap, type ExpiringMap } from '../../base/expiring-map.js';
import { seededRandom } from '../../base/random.js';
import { addTo, emptyVolumes } from '../../base/volume.js';
import { Core, ROUTE_LIFETIME_MS } from '../../routing/core.js';
import { PING_WHEN_SILENT_MS } from '../../routing/links/keep-alive.js';
import type { Peer } from '../../routing/peer.js';
import { asksForOob, type QueryRoute } from '../../routing/queries/query-route.js';
import type { Settings } from '../../settings/declarations.js';
import { DEFAULT_PORT } from '../../wire/address.js';
import { unlessMalformed } from '../../wire/malformed.js';
import { guidKey, hopsOf, kindOf, MESSAGE_KINDS, type MessageKind, MUID_LENGTH } from '../../wire/message.js';
import { encodePing } from '../../wire/ping-pong.js';
import { QueryFlag, queryFlagsOf, setQueryFlags } from '../../wire/query.js';
import { parseVendor } from '../../wire/vendor.js';
import { queryFlagsAs } from '../claimers.js';
import type { LinkEnd } from '../packets/listener.js';
import type { NodeListener } from './node-filter.js';
import { type QuerierModel, Queriers } from './queriers.js';

const MAX_OWN_SEARCHES = 20_000;
/** One item of a Features Supported message. */
const FEATURE_LENGTH = 6;
/** They decide whom the core would dial and ask, and the capture has decided that already. */
const BEARS_ON_NO_HIT: readonly MessageKind[] = ['ping', 'pong', 'qrp'];
const DRAIN_STEP_MS = 1000;
/** A longer silence outlasts every route, so the core need not tick through it. */
const LONGEST_SILENCE_MS = ROUTE_LIFETIME_MS + 60_000;

export interface ReplayModel extends QuerierModel {
  settings: Readonly<Settings>;
  seed: number;
}

/** Feeds what reached the captured node to a real core, and keeps the accounts that the core does not. */
export class NodeReplay implements NodeListener {
  readonly core: Core;
  readonly queriers: Queriers;
  /** The node, as its first link's handshake shows it. */
  identity: LinkEnd | undefined;
  readonly links = { ultrapeers: 0, leaves: 0, asLeaf: 0 };
  /** As captured. */
  readonly received = emptyVolumes(MESSAGE_KINDS);
  readonly sent = emptyVolumes(MESSAGE_KINDS);
  /** Hits for the captured node's own and proxied searches. The core never saw those queries. */
  readonly ownSearchHits = { messages: 0, bytes: 0 };
  readonly queries = { distinct: 0, oob: 0 };
  /** The hit bytes that the core would have sent by TCP with OSQH off. */
  hitBytesWithoutOsqh = 0;
  /** The part of those that OSQH could divert, and how many bytes of such hits the captured node sent by TCP. */
  readonly oobHitBytes = { toRelay: 0, captured: 0 };
  /** What the captured node sent only to say that it runs OSQH. */
  announcementBytes = 0;
  /** From a hit's arrival until it left by UDP, in microseconds, plus one: a histogram holds no zeros. */
  readonly waits = createHistogram();

  /** The core's own estimate, as it last had one. It remembers only some minutes, and a capture may end in silence. */
  measuredLoss: number | null = null;

  private lastEventMs = 0;
  private readonly clock = new VirtualClock();
  private readonly peers = new Map<LinkEnd, Peer>();
  private readonly ownSearches: ExpiringMap<true> = expiringMap(this.clock, MAX_OWN_SEARCHES, ROUTE_LIFETIME_MS);
  /** Queries that asked for OOB until the model spoke for them. */
  private readonly lostOobFlag: ExpiringMap<true>;

  constructor(private readonly model: ReplayModel) {
    const { clock } = this;
    this.lostOobFlag = expiringMap(clock, model.settings.maxRoutes, ROUTE_LIFETIME_MS);
    // Apart, so that the datagrams lost do not depend on how often the core draws a number.
    const [random, networkRandom] = [seededRandom(model.seed), seededRandom(~model.seed)];
    this.queriers = new Queriers(model, clock, networkRandom, (claim, from) => this.core.receiveDatagram(claim, from));
    const address = { ip: '0.0.0.0', port: DEFAULT_PORT };
    this.core = new Core({ clock, random, settings: model.settings, address, udp: this.queriers });
    this.core.onTrace((event) => {
      if (event.event === 'delivered') this.waits.record(Math.round(event.waitedMs * 1000) + 1);
    });
    // Nobody answers the core's pings, so the capture alone decides when a link ends.
    every(clock, PING_WHEN_SILENT_MS, () => {
      for (const peer of this.peers.values()) peer.lastHeardAt = clock.now();
      this.noteLoss();
    });
  }

  onLinkUp(neighbour: LinkEnd, node: LinkEnd, nowMs: number): void {
    this.advanceTo(nowMs);
    this.identity ??= node;
    this.links[neighbour.role === 'leaf' ? 'leaves' : 'ultrapeers']++;
    if (node.role === 'leaf') this.links.asLeaf++;
    this.addPeer(neighbour);
  }

  onReceived(neighbour: LinkEnd, message: Buffer, nowMs: number): void {
    this.advanceTo(nowMs);
    const kind = kindOf(message);
    addTo(this.received[kind], message);
    const known = this.peers.get(neighbour)!;
    // The core may have closed a link that the captured node kept.
    const peer = known.open ? known : this.addPeer(neighbour);
    if (kind === 'queryHit') this.receiveHit(peer, message);
    else if (kind === 'query') this.receiveQuery(peer, message);
    else if (!BEARS_ON_NO_HIT.includes(kind)) this.core.receive(peer, message);
  }

  onSent(message: Buffer): void {
    const kind = kindOf(message);
    addTo(this.sent[kind], message);
    if (
      kind === 'queryHit' &&
      !this.isOwnHit(message) &&
      this.couldBeDiverted(this.core.hits.routeOf(guidKey(message)))
    ) {
      this.oobHitBytes.captured += message.length;
    }
    if (kind === 'vendor' && announcesOsqh(message)) this.announcementBytes += FEATURE_LENGTH;
    // A search of the node's own, or one that it proxies, leaves at 0 or 1 hops under a MUID that never came in.
    if (kind !== 'query' || hopsOf(message) > 1) return;
    const key = guidKey(message);
    if (!this.core.routes.get(key)) this.ownSearches.set(key, true);
  }

  onLinkDown(neighbour: LinkEnd, nowMs: number): void {
    this.advanceTo(nowMs);
    this.core.removePeer(this.peers.get(neighbour)!, 'closedByPeer');
    this.peers.delete(neighbour);
  }

  /** Lets time run on, with the links still up, until every buffered hit has met its end. */
  drain(): void {
    while (this.core.hits.shortcut.active.size > 0) this.clock.advance(DRAIN_STEP_MS);
    this.clock.advance(this.model.roundTripMs);
    this.noteLoss();
  }

  private noteLoss(): void {
    this.measuredLoss = this.core.reliable.lossMeter.recount().loss ?? this.measuredLoss;
  }

  /** By the captured node, which saw the query as it was. */
  private couldBeDiverted(route: QueryRoute | undefined): boolean {
    return route !== undefined && !route.peer.isLeaf && (this.lostOobFlag.has(route.key) || asksForOob(route));
  }

  private isOwnHit(hit: Buffer): boolean {
    return this.identity?.guid?.equals(hit.subarray(-MUID_LENGTH)) ?? false;
  }

  private advanceTo(nowMs: number): void {
    if (nowMs === this.lastEventMs) return;
    this.clock.advance(Math.min(nowMs - this.lastEventMs, LONGEST_SILENCE_MS));
    this.lastEventMs = nowMs;
  }

  private addPeer(neighbour: LinkEnd): Peer {
    const send = (message: Buffer): boolean => {
      if (kindOf(message) === 'vendor') this.answerConnectBack(message, neighbour);
      return true;
    };
    // Nobody would read the QRP tables that the core sends, and they are costly to make.
    const peer = this.core.addPeer({ send, close: () => undefined }, { ...neighbour, lastHopQrp: false });
    this.peers.set(neighbour, peer);
    return peer;
  }

  /** Unanswered, the core would take its UDP port for blocked, and stop diverting. */
  private answerConnectBack(message: Buffer, { remote }: LinkEnd): void {
    const request = parseVendor(message);
    if (request.kind !== 'udpConnectBack') return;
    const ping = encodePing({ muid: request.pingMuid });
    this.clock.after(0, () => this.core.receiveDatagram(ping, remote));
  }

  private receiveQuery(peer: Peer, query: Buffer): void {
    const { routes } = this.core;
    const key = guidKey(query);
    const isKnown = routes.get(key) !== undefined;
    // The node's own search may come back to it round a loop.
    if (!isKnown && this.ownSearches.has(key)) return;
    this.speakAsModel(query);
    this.core.receive(peer, query);
    // The capture holds how far the search really went. The core's own would widen to the end, for want of answers.
    if (peer.isLeaf) this.core.searches.forget(peer);
    const route = isKnown ? undefined : routes.get(key);
    if (route) this.queries.distinct++;
    if (asksForOob(route)) this.queries.oob++;
  }

  /** The modelled client stands in for whoever asked for OOB, so the query must ask as that client does. */
  private speakAsModel(query: Buffer): void {
    const flags = queryFlagsOf(query);
    if (!(flags & QueryFlag.oob)) return;
    const modelled = queryFlagsAs(this.model.claimer, flags);
    setQueryFlags(query, modelled);
    if (!(modelled & QueryFlag.oob)) this.lostOobFlag.set(guidKey(query), true);
  }

  private receiveHit(peer: Peer, hit: Buffer): void {
    const key = guidKey(hit);
    const route = this.core.hits.routeOf(key);
    if (!route && this.ownSearches.has(key)) return addTo(this.ownSearchHits, hit);
    // With OSQH off, the core differs in one thing: it relays what it would buffer, or drop for a finished query.
    const { buffered, outcomes } = this.core.stats.hits;
    const routed = (): number => outcomes.relayedByTcp.bytes + buffered.bytes + outcomes.queryDone.bytes;
    const before = routed();
    this.core.receive(peer, hit);
    if (!route?.peer.open) return;
    this.hitBytesWithoutOsqh += routed() - before;
    if (this.couldBeDiverted(route)) this.oobHitBytes.toRelay += routed() - before;
  }
}

function announcesOsqh(message: Buffer): boolean {
  const vendor = unlessMalformed(() => parseVendor(message));
  return vendor?.kind === 'featuresSupported' && vendor.features.has('OSQH');
}
