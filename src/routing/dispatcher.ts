import { expiringMap, type ExpiringMap } from '../base/expiring-map.js';
import { TokenBucket } from '../base/token-bucket.js';
import { addTo } from '../base/volume.js';
import { type Endpoint, scopeOf, subscriberOf } from '../wire/address.js';
import { parseBye } from '../wire/bye.js';
import { Malformed, TooLarge, unlessMalformed } from '../wire/malformed.js';
import { kindOf, MAX_PAYLOAD, type MessageKind } from '../wire/message.js';
import type { Context } from './context.js';
import type { Discovery } from './hosts/discovery.js';
import type { HitRouter } from './hits/hit-router.js';
import type { Peer } from './peer.js';
import type { PushRouter } from './hits/push-router.js';
import type { QrpExchange } from './qrp/qrp-exchange.js';
import type { GuessServer } from './queries/guess/guess-server.js';
import type { QueryRouter } from './queries/query-router.js';
import type { Reachability } from './hosts/reachability.js';
import type { CloseReason, DropReason } from './stats.js';
import type { VendorHandler } from './links/vendor-handler.js';

/** For each address: a rate a second, then a burst. A datagram counts once more for each KiB that it inflates to. */
export const DATAGRAM_RATE = [5000, 10_000] as const;
const MAX_SENDERS_TRACKED = 10_000;

export interface Handlers {
  queries: QueryRouter;
  guess: GuessServer;
  hits: HitRouter;
  pushes: PushRouter;
  qrp: QrpExchange;
  vendor: VendorHandler;
  discovery: Discovery;
  reachability: Reachability;
  close: (peer: Peer, reason: CloseReason, detail: string) => void;
  onInternalError: (error: unknown) => void;
}

/** The way in for every message: counts it, limits its rate, picks its handler and contains the damage. */
export class Dispatcher {
  private readonly datagramRates: ExpiringMap<TokenBucket>;

  constructor(
    private readonly context: Context,
    private readonly handlers: Handlers,
  ) {
    this.datagramRates = expiringMap(context.clock, MAX_SENDERS_TRACKED, 600_000);
  }

  receive(from: Peer, message: Buffer): void {
    if (!from.open) return;
    const { stats, clock } = this.context;
    const kind = kindOf(message);
    const now = (from.lastHeardAt = clock.now());
    addTo(from.received, message);
    addTo(stats.tcpIn[kind], message);
    try {
      const dropped = from.messageRate.take(1, now)
        ? this.handle(kind, from, message, now)
        : this.refuse(kind, from, message, now);
      if (dropped) stats.drops[dropped]++;
    } catch (error) {
      this.countFailure(error);
      // A table that has missed a patch would be wrong from here on.
      if (kind === 'qrp') this.handlers.close(from, 'badQrp', error instanceof Malformed ? error.message : '');
    }
  }

  receiveDatagram(datagram: Buffer, from: Endpoint): void {
    const { stats, policy, clock, reliable } = this.context;
    if (from.port === 0 || scopeOf(from.ip) === 'unusable') return void stats.drops.badAddress++;
    if (policy.blocks(from.ip)) return void stats.drops.blocked++;
    const now = clock.now();
    const rate = this.datagramRateOf(from, now);
    if (!rate.take(1, now)) return void stats.drops.rateLimit++;
    try {
      const arrival = reliable.read(datagram, from);
      if (!arrival) return;
      const { message, whole, acknowledged } = arrival;
      if (message !== datagram) rate.borrow(message.length >> 10, now);
      addTo(stats.udpIn[kindOf(message)], whole);
      this.handlers.reachability.onDatagram(message, from.ip);
      const dropped = this.handleDatagram(message, from, acknowledged);
      if (dropped) stats.drops[dropped]++;
    } catch (error) {
      if (error instanceof TooLarge) rate.borrow(MAX_PAYLOAD >> 10, now);
      this.countFailure(error);
    }
  }

  private handle(kind: MessageKind, from: Peer, message: Buffer, now: number): DropReason | undefined {
    const { handlers } = this;
    switch (kind) {
      case 'query':
        return handlers.queries.receive(from, message, now);
      case 'queryHit':
        return void handlers.hits.receive(from, message, now);
      case 'ping':
        return handlers.discovery.onPing(from, message, now);
      case 'pong':
        return handlers.discovery.onPong(from, message, now);
      case 'push':
        return handlers.pushes.receive(from, message);
      case 'qrp':
        return void handlers.qrp.receive(from, message, now);
      case 'vendor':
        return handlers.vendor.receive(from, message, now);
      case 'bye': {
        const bye = unlessMalformed(() => parseBye(message));
        return void handlers.close(from, 'bye', bye ? `${bye.code} ${bye.reason}` : '');
      }
      case 'dht':
        return 'unexpected';
      case 'unknown':
        return 'unknownType';
    }
  }

  private handleDatagram(message: Buffer, from: Endpoint, acknowledged: boolean): DropReason | undefined {
    const { handlers } = this;
    switch (kindOf(message)) {
      case 'vendor':
        return handlers.vendor.receiveByUdp(message, from, acknowledged);
      case 'queryHit':
        return void handlers.hits.receiveByUdp(message, from);
      case 'ping':
        return void (handlers.guess.onPing(message, from) || handlers.discovery.onUdpPing(message, from));
      case 'query':
        return handlers.guess.onQuery(message, from);
      case 'pong':
        return this.context.dht?.onDatagram(message, from) ? undefined : handlers.discovery.onUdpPong(message, from);
      case 'dht':
        return this.context.dht?.onDatagram(message, from) ? undefined : 'unexpected';
      case 'push':
        return handlers.pushes.receiveByUdp(message, scopeOf(from.ip) !== 'public');
      case 'unknown':
        return 'unknownType';
      default:
        return 'unexpected';
    }
  }

  private refuse(kind: MessageKind, from: Peer, message: Buffer, now: number): DropReason | undefined {
    if (!from.refusalRate.take(1, now)) this.handlers.close(from, 'flood', '');
    if (kind === 'qrp') throw new TooLarge('too many messages');
    return kind === 'queryHit' ? void this.handlers.hits.refuse(message) : 'rateLimit';
  }

  private countFailure(error: unknown): void {
    const reason = error instanceof TooLarge ? 'tooLarge' : error instanceof Malformed ? 'malformed' : 'internalError';
    this.context.stats.drops[reason]++;
    if (reason === 'internalError') this.handlers.onInternalError(error);
  }

  private datagramRateOf({ ip }: Endpoint, now: number): TokenBucket {
    const key = subscriberOf(ip);
    let rate = this.datagramRates.get(key);
    if (!rate) this.datagramRates.set(key, (rate = new TokenBucket(...DATAGRAM_RATE, now)));
    return rate;
  }
}
