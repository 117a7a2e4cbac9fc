import type { Volume } from '../base/volume.js';
import type { Endpoint } from '../wire/address.js';
import { MAX_GTK_GNUTELLA_HIT, MAX_LIMEWIRE_DATAGRAM } from '../wire/client-limits.js';
import { entryCount, parseTrailer } from '../wire/hit.js';
import { unlessMalformed } from '../wire/malformed.js';
import { HEADER_LENGTH, keepable } from '../wire/message.js';
import type { Claim } from '../wire/vendor.js';
import { AcknowledgedExchange } from './acknowledged-exchange.js';
import type { BufferedHit, BufferHost, ClaimTerms, Departure, Surroundings } from './buffer-host.js';
import type { FallbackReason } from './fallback.js';
import type { HitBuffer } from './hit-buffer.js';
import { needsPush } from './needs-push.js';
import type { OobRequest } from './oob-query.js';
import type { PastRounds } from './past-rounds.js';
import { PlainExchange } from './plain-exchange.js';
import { hitDatagram, RELAYED_HEADERS, stampObstacle } from './stamping.js';
import { ShortcutStats } from './stats.js';
import type { ExchangeStep } from './trace.js';

/** A buffered hit costs memory beyond its bytes, so the total limit also allows one hit for each KiB of it. */
const BYTES_ALLOWED_PER_HIT = 1024;
const MIN_HITS_ALLOWED = 1024;

/** The real token comes with the claim. This is as long as gtk-gnutella's, the shortest in use. */
const SAMPLE_TOKEN = Buffer.alloc(4);
/** No token and proxy add more than this to a hit. */
const LARGEST_STAMP = 64;

/** The route of an OOB query. An empty buffer may be taken from it at any time. */
export interface OobRoute {
  readonly key: string;
  readonly oob: OobRequest;
  buffer: HitBuffer | undefined;
  pastRounds: PastRounds | undefined;
}

export interface ShortcutHost<Route> extends Surroundings {
  /** The hits of others that are in a buffer now. */
  readonly buffered: Volume;
  /** Undefined if the querier could not reach us with a Push. */
  pushProxyFor(querier: Endpoint): Endpoint | undefined;
  trace(route: Route, detail: ExchangeStep): void;
  /** A hit has left its buffer. For TCP, the host has yet to send it. */
  depart(route: Route, hit: BufferedHit, departure: Departure): void;
}

/** All the hit buffers, and the limits over them. */
export class Shortcut<Route extends OobRoute> {
  readonly stats = new ShortcutStats();
  /** The routes whose buffer holds hits. Here they outlive the route table and their link, and can still be claimed. */
  readonly active = new Map<string, Route>();
  private bytes = 0;
  private hitCount = 0;

  constructor(private readonly host: ShortcutHost<Route>) {}

  /** Buffers a copy of the hit, or says why it must stay on TCP. `share` is the account of the link that caused it. */
  divert(latest: Route, message: Buffer, own: boolean, share: Volume): FallbackReason | undefined {
    // A query that was forgotten and came again has a second route, but must not get a second buffer.
    const route = this.active.get(latest.key) ?? latest;
    const obstacle =
      this.querierObstacle(route) ??
      this.limitReached(route, message, share) ??
      this.hitObstacle(route, message) ??
      this.sizeObstacle(route, message, own);
    if (obstacle) return obstacle;
    const hit = { message: keepable(message), own, since: this.host.clock.now(), share };
    this.account(hit, 1);
    this.active.set(route.key, route);
    this.host.trace(route, { event: 'buffered', entries: entryCount(message), bytes: message.length });
    this.bufferOf(route).add(hit);
    return undefined;
  }

  /** Only the query's own address may claim, though from any port, since a NAT may change that. */
  claim(route: Route | undefined, claim: Claim, from: Endpoint, datagramLengths: readonly number[]): void {
    if (route?.oob.ip !== from.ip || !route.pastRounds) return void this.stats.refusedClaims++;
    const meter = this.stats.meterFor(from, route.pastRounds.hasRelayed);
    datagramLengths.forEach((length) => meter.onAnswer(length));
    this.bufferOf(route).claim(claim);
  }

  /** Which exchange the query's hits take. A buffer keeps its own when the settings change. */
  isAcknowledged({ buffer, oob }: Route): boolean {
    return buffer?.isAcknowledged ?? (oob.acknowledges && !this.host.settings.osqhStrict);
  }

  /** Sends every buffered hit by TCP. */
  flush(): void {
    for (const route of this.active.values()) route.buffer?.flush('flushed');
  }

  /** For a buffer's host: a hit has left. */
  release(route: Route, hit: BufferedHit, departure: Departure): void {
    this.account(hit, -1);
    if (route.buffer?.bytes === 0) this.active.delete(route.key);
    this.host.depart(route, hit, departure);
  }

  /** Undefined if the result is too large. */
  stamp(route: Route, message: Buffer, own: boolean, { token, acceptsCompression }: ClaimTerms): Buffer | undefined {
    // LimeWire neither acknowledges nor allows compression, and gtk-gnutella does both.
    const mayBeLimeWire = !route.oob.acknowledges && !acceptsCompression;
    const relayedHeader = RELAYED_HEADERS[mayBeLimeWire ? 'limeWire' : 'gtkGnutella'];
    const pushProxy = (): Endpoint | undefined => this.host.pushProxyFor(route.oob);
    const stamped = hitDatagram(message, { token, own, relayedHeader, pushProxy });
    const largest = Math.min(this.largestHit(route), mayBeLimeWire ? MAX_LIMEWIRE_DATAGRAM : Infinity);
    return stamped.length <= largest ? stamped : undefined;
  }

  private bufferOf(route: Route): HitBuffer {
    const Exchange = this.isAcknowledged(route) ? AcknowledgedExchange : PlainExchange;
    route.pastRounds ??= { hasRelayed: false, counts: undefined };
    route.buffer ??= new Exchange(route.key, route.oob, route.pastRounds, new RouteBufferHost(this, this.host, route));
    return route.buffer;
  }

  private largestHit(route: Route): number {
    return this.isAcknowledged(route) ? HEADER_LENGTH + MAX_GTK_GNUTELLA_HIT : this.host.settings.osqhMaxDatagram;
  }

  /** Why the exchange with this querier would lose a hit, or hold it up. */
  private querierObstacle(route: Route): FallbackReason | undefined {
    const { clock, settings, reliable } = this.host;
    if (!this.isAcknowledged(route))
      return !settings.osqhStrict && reliable.lossMeter.reading.isOwnUdpLossy ? 'udpLossy' : undefined;
    if (route.oob.passedOver) return 'passedOver';
    return reliable.paths.known(route.oob)?.isUnreachable(clock.now()) ? 'unreachable' : undefined;
  }

  private hitObstacle(route: Route, message: Buffer): FallbackReason | undefined {
    const trailer = unlessMalformed(() => parseTrailer(message));
    const obstacle = stampObstacle(message, trailer);
    if (obstacle || this.host.settings.osqhStrict) return obstacle;
    return needsPush(message, trailer!, route.oob) ? 'firewalledResponder' : undefined;
  }

  private limitReached(route: Route, { length }: Buffer, share: Volume): FallbackReason | undefined {
    const { osqhQueryBuffer, osqhTotalBuffer } = this.host.settings;
    if ((route.buffer?.bytes ?? 0) + length > osqhQueryBuffer) return 'queryBufferFull';
    const hitsAllowed = Math.max(MIN_HITS_ALLOWED, osqhTotalBuffer / BYTES_ALLOWED_PER_HIT);
    // A link may hold no more than is still free: one that floods gets half, two get a third each, and so on.
    const fits = share.bytes + length <= osqhTotalBuffer - this.bytes && share.messages < hitsAllowed - this.hitCount;
    if (!fits) return 'totalBufferFull';
    // Twice, since a hit that UDP loses is sent again by TCP, and must not then queue behind the cap for long.
    return this.host.udp.hasRoomFor(2 * (this.bytes + length), this.hitCount + 1) ? undefined : 'bandwidth';
  }

  private sizeObstacle(route: Route, message: Buffer, own: boolean): 'tooLarge' | undefined {
    if (message.length + LARGEST_STAMP <= this.largestHit(route)) return undefined;
    const token = route.oob.token ?? (route.oob.secure ? SAMPLE_TOKEN : undefined);
    // Only the claim tells whether the querier may be LimeWire, so hope that it is not.
    return this.stamp(route, message, own, { token, acceptsCompression: true }) ? undefined : 'tooLarge';
  }

  private account({ message: { length }, own, share }: BufferedHit, change: 1 | -1): void {
    share.bytes += change * length;
    share.messages += change;
    this.bytes += change * length;
    this.hitCount += change;
    if (own) return;
    this.host.buffered.messages += change;
    this.host.buffered.bytes += change * length;
  }
}

/** Ties one buffer to its route. A class, because an object of closures would double a buffer's memory. */
class RouteBufferHost<Route extends OobRoute> implements BufferHost {
  constructor(
    private readonly shortcut: Shortcut<Route>,
    readonly surroundings: ShortcutHost<Route>,
    private readonly route: Route,
  ) {}

  get stats(): ShortcutStats {
    return this.shortcut.stats;
  }

  stamp({ message, own }: BufferedHit, terms: ClaimTerms): Buffer | undefined {
    return this.shortcut.stamp(this.route, message, own, terms);
  }

  trace(step: ExchangeStep): void {
    this.surroundings.trace(this.route, step);
  }

  depart(hit: BufferedHit, departure: Departure): void {
    this.shortcut.release(this.route, hit, departure);
  }
}
