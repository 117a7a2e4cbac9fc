import { BandwidthCap } from '../base/bandwidth-cap.js';
import { type Clock, every, type Timer } from '../base/clock.js';
import { type Log, silentLog } from '../base/log.js';
import { printable } from '../base/printable.js';
import { Problems } from '../base/problems.js';
import type { Random } from '../base/random.js';
import { TrafficMeter } from '../base/traffic-meter.js';
import { addTo } from '../base/volume.js';
import type { TraceListener } from './hits/trace.js';
import { ReliableUdp } from '../udp/reliable-udp.js';
import { UdpSender, type UdpTransport } from '../udp/udp-sender.js';
import { wireBytes } from '../udp/wire-bytes.js';
import type { Settings } from '../settings/declarations.js';
import { type Endpoint, formatEndpoint } from '../wire/address.js';
import { type Bye, encodeBye } from '../wire/bye.js';
import { kindOf, markGuid, MUID_LENGTH } from '../wire/message.js';
import { isPacket } from '../wire/semi-reliable.js';
import { AddressPolicy } from './hosts/address-policy.js';
import type { Context } from './context.js';
import type { DhtHooks } from './dht/dht-hooks.js';
import { Discovery } from './hosts/discovery.js';
import { Dispatcher } from './dispatcher.js';
import { HitRouter } from './hits/hit-router.js';
import { KeepAlive } from './links/keep-alive.js';
import { LinkCounts } from './links/link-counts.js';
import { GuessServer } from './queries/guess/guess-server.js';
import { LeafSearches } from './queries/leaf-searches.js';
import type { LocalContent } from './queries/local-content.js';
import { LocalResponder } from './queries/local-responder.js';
import { OwnAddress } from './hosts/own-address.js';
import { type Link, Peer, type PeerInfo } from './peer.js';
import { PushRouter } from './hits/push-router.js';
import { QrpExchange } from './qrp/qrp-exchange.js';
import { ProxyTwins } from './queries/proxy-twins.js';
import type { QueryRoute } from './queries/query-route.js';
import { QueryRouter } from './queries/query-router.js';
import { QUERY_ROUTES } from './queries/route-packing.js';
import { Reachability } from './hosts/reachability.js';
import { RouteTable } from './links/route-table.js';
import { type CloseReason, Stats } from './stats.js';
import type { TrafficTap } from './tap.js';
import { VendorHandler } from './links/vendor-handler.js';

export const ROUTE_LIFETIME_MS = 600_000;
const TICK_MS = 1000;

/** What a neighbour is told. For the other reasons there is nobody left to tell. */
const BYES: Partial<Record<CloseReason, Bye>> = {
  shutdown: { code: 200, reason: 'Shutting down' },
  operator: { code: 201, reason: 'Closed by the operator' },
  quota: { code: 202, reason: 'Monthly traffic quota used up' },
  messageTooLarge: { code: 400, reason: 'Message too large' },
  idle: { code: 405, reason: 'Nothing heard for too long' },
  flood: { code: 410, reason: 'Too many messages' },
  blocked: { code: 412, reason: 'Address blocked' },
  badQrp: { code: 413, reason: 'Bad QRP message' },
  internalError: { code: 500, reason: 'Internal error' },
  badCompression: { code: 501, reason: 'Cannot inflate' },
  stalled: { code: 502, reason: 'Send queue full' },
};

export interface CoreOptions {
  clock: Clock;
  random: Random;
  settings: Readonly<Settings>;
  /** What the node's sockets are bound to. */
  address: Endpoint;
  udp: UdpTransport;
  /** Random when left out. */
  guid?: Buffer;
  log?: Log;
  problems?: Problems;
  /** Opens and closes a TCP connection, to show a neighbour that it can be reached. */
  connectBack?: (target: Endpoint, greeting: string) => void;
  /** Hears a bug that a message set off. When left out, it is thrown. */
  onInternalError?: (error: unknown) => void;
}

/** The ultrapeer without its sockets: messages in, messages out, on the clock that it is given. */
export class Core implements Context {
  readonly clock: Clock;
  readonly random: Random;
  readonly settings: Readonly<Settings>;
  readonly guid: Buffer;
  readonly stats = new Stats();
  readonly problems: Problems;
  readonly policy: AddressPolicy;
  readonly ownAddress: OwnAddress;
  readonly traffic = new TrafficMeter();
  readonly bandwidth: BandwidthCap;
  readonly udp: UdpSender;
  readonly reliable: ReliableUdp;
  readonly routes: RouteTable<QueryRoute>;
  readonly twins: ProxyTwins;
  readonly ultrapeers = new Set<Peer>();
  readonly leaves = new Set<Peer>();
  readonly linkCounts = new LinkCounts();

  readonly reachability: Reachability;
  readonly hits: HitRouter;
  readonly pushes: PushRouter;
  readonly searches: LeafSearches;
  readonly discovery: Discovery;
  readonly responder: LocalResponder;
  /** The node's own files, if it shares any. */
  content: LocalContent | undefined;
  dht: DhtHooks | undefined;
  /** Set only while the node records. */
  tap: TrafficTap | undefined;

  private readonly log: Log;
  private readonly qrp: QrpExchange;
  private readonly vendor: VendorHandler;
  private readonly dispatcher: Dispatcher;
  private readonly keepAlive = new KeepAlive(() => this.newMuid());
  private readonly ticker: Timer;
  private lastPeerId = 0;

  constructor(options: CoreOptions) {
    const { clock, settings, connectBack = () => undefined, onInternalError = rethrow } = options;
    const { stats } = this;
    this.clock = clock;
    this.random = options.random;
    this.settings = settings;
    this.guid = options.guid ?? this.newMuid();
    this.log = options.log ?? silentLog;
    this.problems = options.problems ?? new Problems(this.log);
    this.policy = new AddressPolicy(settings);
    this.ownAddress = new OwnAddress(options.address, settings.publicAddress);
    this.bandwidth = new BandwidthCap(clock, settings);
    this.udp = new UdpSender(
      guarded(options.udp, this),
      clock,
      () => settings.udpRate,
      (limit) => stats.drops[limit]++,
      this.bandwidth,
    );
    this.reliable = new ReliableUdp(this.udp, clock, this.random, (kind, bytes) => {
      stats.udpOut[kind].messages++;
      stats.udpOut[kind].bytes += bytes;
    });
    this.routes = new RouteTable(
      settings.maxRoutes,
      ROUTE_LIFETIME_MS,
      QUERY_ROUTES,
      () => stats.events.routesEvicted++,
    );
    this.twins = new ProxyTwins(clock, settings.maxRoutes);

    const content = (): LocalContent | undefined => this.content;
    const reachability = (this.reachability = new Reachability(this));
    const pushes = (this.pushes = new PushRouter(this, content));
    const hits = (this.hits = new HitRouter(this, reachability, pushes));
    const searches = (this.searches = new LeafSearches(this, reachability, hits.claimer.awaited));
    const discovery = (this.discovery = new Discovery(this, content, reachability));
    const qrp = (this.qrp = new QrpExchange(this));
    const responder = (this.responder = new LocalResponder(this, content, reachability, hits));
    const vendor = (this.vendor = new VendorHandler(this, {
      hits,
      pushes,
      responder,
      searches,
      discovery,
      connectBack,
    }));
    const queries = new QueryRouter(this, qrp.leafIndex, searches, this.responder);
    const close = this.removePeer.bind(this);
    this.dispatcher = new Dispatcher(this, {
      queries,
      guess: new GuessServer(this, discovery, queries),
      hits,
      pushes,
      qrp,
      vendor,
      discovery,
      reachability,
      close,
      onInternalError,
    });
    this.ticker = every(clock, TICK_MS, () => this.tick());
  }

  get peers(): Peer[] {
    return [...this.ultrapeers, ...this.leaves];
  }

  newMuid(): Buffer {
    return markGuid(this.random.bytes(MUID_LENGTH));
  }

  /** Takes on a neighbour whose handshake is complete. */
  addPeer(link: Link, info: PeerInfo): Peer {
    const peer = new Peer(++this.lastPeerId, info, link, this.stats, this.clock.now());
    (peer.isLeaf ? this.leaves : this.ultrapeers).add(peer);
    this.linkCounts.count(info, 1);
    this.tap?.onLinkUp(peer);
    this.ownAddress.learnFrom(peer);
    this.discovery.verify(peer);
    this.keepAlive.ping(peer, peer.connectedAt);
    this.vendor.greet(peer);
    this.qrp.greet(peer);
    this.logPeer(peer, { userAgent: printable(info.userAgent ?? ''), tls: info.tls }, 'link up');
    return peer;
  }

  /** Ends a link, with a Bye where the reason has one. Harmless for a link that has ended. */
  removePeer(peer: Peer, reason: CloseReason, detail = ''): void {
    const { link } = peer;
    if (!link) return;
    const bye = BYES[reason];
    if (bye) peer.send(encodeBye(this.newMuid(), bye));
    this.tap?.onLinkDown(peer);
    peer.link = undefined;
    (peer.isLeaf ? this.leaves : this.ultrapeers).delete(peer);
    this.linkCounts.count(peer.info, -1);
    this.ownAddress.forget(peer);
    this.routes.onClosed(peer);
    this.pushes.routes.onClosed(peer);
    this.qrp.forget(peer);
    this.searches.forget(peer);
    this.pushes.stopProxying(peer);
    this.stats.closes[reason]++;
    this.logPeer(peer, { reason, detail: printable(detail) || undefined }, 'link down');
    link.close();
  }

  /** One whole message from a link. The core may change its bytes, and keeps no reference to them. */
  receive(from: Peer, message: Buffer): void {
    this.tap?.onReceived(from, message);
    this.dispatcher.receive(from, message);
    this.packRoutes();
  }

  receiveDatagram(datagram: Buffer, from: Endpoint): void {
    this.traffic.count('udp', 'received', wireBytes(datagram.length, from));
    if (this.bandwidth.isShut) return;
    this.tap?.onDatagramReceived(datagram, from);
    this.reachability.onSender(from.ip);
    this.dispatcher.receiveDatagram(datagram, from);
    this.packRoutes();
  }

  /** Returns the function that ends the subscription. */
  onTrace(listener: TraceListener): () => void {
    this.hits.traceListeners.add(listener);
    return () => this.hits.traceListeners.delete(listener);
  }

  /** Sends the buffered hits by TCP, then says Bye to every neighbour. */
  stop(): void {
    this.ticker.cancel();
    this.leave('shutdown');
  }

  /** Like `stop`, but the core may be given new links later. */
  leave(reason: CloseReason): void {
    this.hits.shortcut.flush();
    for (const peer of this.peers) this.removePeer(peer, reason);
  }

  private packRoutes(): void {
    this.routes.packUsed();
    this.pushes.routes.packUsed();
  }

  private tick(): void {
    const now = this.clock.now();
    this.routes.tick(now);
    this.pushes.routes.tick(now);
    this.qrp.tick(now, this.content);
    this.reachability.tick(now);
    for (const peer of this.peers) if (!this.keepAlive.check(peer, now)) this.removePeer(peer, 'idle');
  }

  /** Leaves come and go all day, so they are logged at debug level only. */
  private logPeer({ id, info, isLeaf }: Peer, fields: object, message: string): void {
    this.log[isLeaf ? 'debug' : 'info'](
      { peer: id, address: formatEndpoint(info.remote), role: info.role, ...fields },
      message,
    );
  }
}

function rethrow(error: unknown): never {
  throw error;
}

/** Counts what is sent, and holds back what was under way when its address was blocked. */
function guarded(transport: UdpTransport, core: Core): UdpTransport {
  const { stats, policy } = core;
  return {
    families: transport.families,
    send(datagram, to, done) {
      if (policy.blocks(to.ip)) {
        stats.drops.blocked++;
        return done(false);
      }
      core.reachability.sentTo.add(to.ip);
      transport.send(datagram, to, (sent) => {
        if (!sent) stats.drops.udpSendError++;
        // The semi-reliable layer reports its messages whole.
        else if (!isPacket(datagram)) addTo(stats.udpOut[kindOf(datagram)], datagram);
        if (sent) core.traffic.count('udp', 'sent', wireBytes(datagram.length, to));
        if (sent) core.tap?.onDatagramSent(datagram, to);
        done(sent);
      });
    },
  };
}
