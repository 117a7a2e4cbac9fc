import type { Clock, Timer } from '../base/clock.js';
import type { Settings } from '../settings/declarations.js';
import type { Endpoint } from '../wire/address.js';
import { entryCount } from '../wire/hit.js';
import { keepable } from '../wire/message.js';
import type { Claim } from '../wire/vendor.js';
import type { BufferedHit, BufferHost, Departure } from './buffer-host.js';
import { HitBuffer } from './hit-buffer.js';
import type { OobRequest } from './oob-query.js';
import { hitDatagram, stampObstacle } from './stamping.js';
import type { FallbackReason } from './fallback.js';
import { ShortcutStats } from './stats.js';
import type { Volume } from '../base/volume.js';
import type { ExchangeStep } from './trace.js';
import type { UdpSender } from '../udp/udp-sender.js';

/** A buffered hit costs memory beyond its bytes, so the total limit also allows one hit for each KiB of it. */
const BYTES_ALLOWED_PER_HIT = 1024;
const MIN_HITS_ALLOWED = 1024;

/** The real token comes with the claim. This is as long as gtk-gnutella's, the shortest in use. */
const SAMPLE_TOKEN = Buffer.alloc(4);
/** No token and proxy add more than this to a hit. */
const LARGEST_STAMP = 64;

/** The route of an OOB query. It holds the buffer, which must remember earlier rounds while it is empty. */
export interface OobRoute {
  readonly key: string;
  readonly oob: OobRequest;
  buffer: HitBuffer | undefined;
}

export interface ShortcutHost<Route> {
  readonly clock: Clock;
  readonly settings: Readonly<Settings>;
  readonly udp: UdpSender;
  /** The hits of others that are in a buffer now. */
  readonly buffered: Volume;
  acceptsUnsolicitedUdp(): boolean;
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
      this.limitReached(route, message, share) ?? stampObstacle(message) ?? this.sizeObstacle(route, message, own);
    if (obstacle) return obstacle;
    const hit = { message: keepable(message), own, since: this.host.clock.now(), share };
    this.account(hit, 1);
    this.active.set(route.key, route);
    this.host.trace(route, { event: 'buffered', entries: entryCount(message), bytes: message.length });
    route.buffer ??= new HitBuffer(route.key, route.oob, new RouteBufferHost(this, this.host, route));
    route.buffer.add(hit);
    return undefined;
  }

  /** Only the query's own address may claim, though from any port, since a NAT may change that. */
  claim(route: Route | undefined, claim: Claim, from: Endpoint): void {
    if (route?.buffer && route.oob.ip === from.ip) route.buffer.claim(claim);
    else this.stats.refusedClaims++;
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
  stamp({ oob }: Route, message: Buffer, own: boolean, token: Buffer | undefined): Buffer | undefined {
    const datagram = hitDatagram(message, { token, own, pushProxy: this.host.pushProxyFor(oob) });
    return datagram.length <= this.host.settings.osqhMaxDatagram ? datagram : undefined;
  }

  private limitReached(route: Route, { length }: Buffer, share: Volume): FallbackReason | undefined {
    const { osqhQueryBuffer, osqhTotalBuffer } = this.host.settings;
    if ((route.buffer?.bytes ?? 0) + length > osqhQueryBuffer) return 'queryBufferFull';
    const hitsAllowed = Math.max(MIN_HITS_ALLOWED, osqhTotalBuffer / BYTES_ALLOWED_PER_HIT);
    // A link may hold no more than is still free: one that floods gets half, two get a third each, and so on.
    const fits = share.bytes + length <= osqhTotalBuffer - this.bytes && share.messages < hitsAllowed - this.hitCount;
    return fits ? undefined : 'totalBufferFull';
  }

  private sizeObstacle(route: Route, message: Buffer, own: boolean): 'tooLarge' | undefined {
    if (message.length + LARGEST_STAMP <= this.host.settings.osqhMaxDatagram) return undefined;
    const token = route.oob.token ?? (route.oob.secure ? SAMPLE_TOKEN : undefined);
    return this.stamp(route, message, own, token) ? undefined : 'tooLarge';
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
    private readonly host: ShortcutHost<Route>,
    private readonly route: Route,
  ) {}

  get clock(): Clock {
    return this.host.clock;
  }

  get settings(): Readonly<Settings> {
    return this.host.settings;
  }

  get stats(): ShortcutStats {
    return this.shortcut.stats;
  }

  acceptsUnsolicitedUdp(): boolean {
    return this.host.acceptsUnsolicitedUdp();
  }

  stamp({ message, own }: BufferedHit, token: Buffer | undefined): Buffer | undefined {
    return this.shortcut.stamp(this.route, message, own, token);
  }

  send(datagram: Buffer, done: (sent: boolean) => void): Timer | undefined {
    return this.host.udp.sendPaced(datagram, this.route.oob, (sent) => {
      if (sent) {
        this.stats.udpDatagrams++;
        this.stats.udpBytes += datagram.length;
      }
      done(sent);
    });
  }

  trace(detail: ExchangeStep): void {
    this.host.trace(this.route, detail);
  }

  depart(hit: BufferedHit, departure: Departure): void {
    this.shortcut.release(this.route, hit, departure);
  }
}
