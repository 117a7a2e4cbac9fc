// Models of the querier's end of an out-of-band exchange, for replays, simulations and tests.
import type { Clock } from '../base/clock.js';
import { expiringMap, type ExpiringMap } from '../base/expiring-map.js';
import type { Random } from '../base/random.js';
import { Claimer } from '../osqh/claimer.js';
import { ReliableUdp } from '../udp/reliable-udp.js';
import { UdpSender, type UdpTransport } from '../udp/udp-sender.js';
import { type Endpoint, formatEndpoint } from '../wire/address.js';
import { decodeDatagram } from '../wire/datagram.js';
import { MAX_LIMEWIRE_DATAGRAM } from '../wire/client-limits.js';
import { entryCount, parseTrailer, responderOf } from '../wire/hit.js';
import { unlessMalformed } from '../wire/malformed.js';
import { guidKey, hopsOf, kindOf, muidOf, ttlOf } from '../wire/message.js';
import { QueryFlag } from '../wire/query.js';
import { encodeFragments, isPacket } from '../wire/semi-reliable.js';
import { encodeClaim, type Indication, parseVendor } from '../wire/vendor.js';
import type { ClaimerName } from './claimer-names.js';

/** What the querier makes of a hit that came by UDP. Its user sees only those that are `accepted`. */
export type HitVerdict =
  | 'accepted'
  | 'malformed'
  | 'unrequested'
  | 'badToken'
  | 'duplicate'
  | 'alien' // gtk-gnutella: 0 hops, yet not from the responder
  | 'spam' // gtk-gnutella: 1 hop
  | 'tooManyHops' // LimeWire: over 3
  | 'notPassedOn' // LimeWire as a proxy: a TTL below 2, or 2 hops
  | 'cutShort' // LimeWire: over the 2,048 bytes that it reads
  | 'overClaim'; // LimeWire: more entries than it claimed

export interface ClaimerHost {
  readonly clock: Clock;
  readonly random: Random;
  /** gtk-gnutella stops claiming for a leaf that has this many results. Without it, that model never stops. */
  readonly enoughResults?: number;
  send(datagram: Buffer, to: Endpoint): void;
  /** Hears each hit once. It is inflated, unless it could not be. */
  onHit(hit: Buffer, verdict: HitVerdict, from: Endpoint): void;
}

/** It takes every MUID for a search of its own. */
export interface ModelClaimer {
  receive(datagram: Buffer, from: Endpoint): void;
}

interface Behaviour {
  readonly maxDatagram?: number;
  /** Absent for a client that does not speak semi-reliable UDP. */
  readonly reliable?: ReliableUdp;
  onIndication(message: Buffer, indication: Indication, from: Endpoint, acknowledged: boolean): void;
  onExhaustion?(message: Buffer, from: Endpoint): void;
  judge(hit: Buffer, from: Endpoint): HitVerdict;
}

const MAX_REMEMBERED = 20_000;
const TEN_MINUTES = 600_000;
const UNLIMITED_RATE = 2 ** 30;
const GTK_DATAGRAM = 484;

const sessionKey = (message: Buffer, from: Endpoint): string => guidKey(message) + formatEndpoint(from);

function reliableUdpOf(host: ClaimerHost): ReliableUdp {
  const transport: UdpTransport = {
    families: [4, 6],
    send(datagram, to, done) {
      host.send(datagram, to);
      done(true);
    },
  };
  return new ReliableUdp(new UdpSender(transport, host.clock, UNLIMITED_RATE), host.clock, host.random);
}

/** It claims at each indication and ignores GTKG/11v1. The real one repeats a claim after 5 s; the model never does. */
class GtkGnutella implements Behaviour {
  readonly reliable: ReliableUdp;
  private claims = 0;
  private readonly results: ExpiringMap<number>;

  constructor(
    private readonly host: ClaimerHost,
    private readonly largestClaim: number,
    private readonly tokens: ExpiringMap<Buffer | false> = expiringMap(host.clock, MAX_REMEMBERED, TEN_MINUTES),
  ) {
    this.reliable = reliableUdpOf(host);
    this.results = expiringMap(host.clock, MAX_REMEMBERED, TEN_MINUTES);
  }

  onIndication(message: Buffer, { count, secure }: Indication, from: Endpoint, acknowledged: boolean): void {
    if ((this.results.get(guidKey(message)) ?? 0) >= (this.host.enoughResults ?? Infinity)) return;
    const key = sessionKey(message, from);
    const token = secure ? this.tokens.get(key) || this.host.random.bytes(4) : undefined;
    this.tokens.set(key, token ?? false);
    const claim = { count: Math.min(count, this.largestClaim), token, acceptsCompression: true };
    const plain = encodeClaim(muidOf(message), claim);
    this.host.send(acknowledged ? encodeFragments(plain, this.claims++ & 0xffff, GTK_DATAGRAM)[0]! : plain, from);
  }

  /** The real one checks the token only at 0 hops. The model always does, so that a wrong stamp shows. */
  judge(hit: Buffer, from: Endpoint): HitVerdict {
    const trailer = parseTrailer(hit);
    const token = this.tokens.get(sessionKey(hit, from));
    if (hopsOf(hit) === 1) return 'spam';
    if (token === undefined) return 'unrequested';
    if (token && !trailer?.ggep?.get('SO')?.equals(token)) return 'badToken';
    if (hopsOf(hit) === 0 && responderOf(hit, trailer).ip !== from.ip) return 'alien';
    if (this.host.enoughResults)
      this.results.set(guidKey(hit), (this.results.get(guidKey(hit)) ?? 0) + entryCount(hit));
    return 'accepted';
  }
}

const LIMEWIRE = { repeatMs: 100, maxHops: 3, enoughResults: 250 } as const;

/** Its token is a function of the host, the query and the count, and each token opens one session, once. */
class LimeWire implements Behaviour {
  readonly maxDatagram = MAX_LIMEWIRE_DATAGRAM;
  private readonly sessions: ExpiringMap<{ token: Buffer; entriesLeft: number }>;
  private readonly plainClaims: ExpiringMap<true>;
  private readonly results: ExpiringMap<number>;
  private readonly ignored: ExpiringMap<true>;

  constructor(
    private readonly host: ClaimerHost,
    private readonly claimsForLeaf: boolean,
  ) {
    this.sessions = expiringMap(host.clock, MAX_REMEMBERED, TEN_MINUTES);
    this.plainClaims = expiringMap(host.clock, MAX_REMEMBERED, TEN_MINUTES);
    this.results = expiringMap(host.clock, MAX_REMEMBERED, TEN_MINUTES);
    this.ignored = expiringMap(host.clock, MAX_REMEMBERED, TEN_MINUTES);
  }

  onIndication(message: Buffer, { count, secure }: Indication, from: Endpoint): void {
    // Each further indication starts the ten minutes again.
    if (this.ignored.has(from.ip)) return void this.ignored.set(from.ip, true);
    if (this.resultsOf(message) > LIMEWIRE.enoughResults) return;
    const key = `${sessionKey(message, from)}/${count}`;
    if (secure && this.sessions.has(key)) return;
    const token = secure ? Buffer.concat([Buffer.of(count), this.host.random.bytes(7)]) : undefined;
    if (token) this.sessions.set(key, { token, entriesLeft: count });
    else this.plainClaims.set(sessionKey(message, from), true);
    const claim = encodeClaim(muidOf(message), { count, token, acceptsCompression: false });
    this.host.clock.after(LIMEWIRE.repeatMs, () => this.host.send(claim, from));
    this.host.send(claim, from);
  }

  judge(hit: Buffer, from: Endpoint): HitVerdict {
    if (hopsOf(hit) > LIMEWIRE.maxHops) return 'tooManyHops';
    if (this.claimsForLeaf && (hopsOf(hit) > 1 || ttlOf(hit) < 2)) return 'notPassedOn';
    const token = parseTrailer(hit)?.ggep?.get('SO');
    if (!token && !this.plainClaims.has(sessionKey(hit, from))) return 'badToken';
    const verdict = token ? this.charge(hit, token, from) : 'accepted';
    if (verdict === 'accepted') this.results.set(guidKey(hit), this.resultsOf(hit) + entryCount(hit));
    return verdict;
  }

  private charge(hit: Buffer, token: Buffer, from: Endpoint): HitVerdict {
    const session = this.sessions.get(`${sessionKey(hit, from)}/${token[0]}`);
    if (!session?.token.equals(token)) return 'badToken';
    if (entryCount(hit) > session.entriesLeft) {
      this.ignored.set(from.ip, true);
      return 'overClaim';
    }
    session.entriesLeft -= entryCount(hit);
    return 'accepted';
  }

  private resultsOf(message: Buffer): number {
    return this.results.get(guidKey(message)) ?? 0;
  }
}

/** What an osqh node does for its leaves: this one is the real code. */
function osqhAware(host: ClaimerHost): Behaviour {
  const reliable = reliableUdpOf(host);
  const claimer = new Claimer(host.clock, host.random, reliable);
  return {
    reliable,
    onIndication: (...indication) => claimer.onIndication(...indication),
    onExhaustion: (message, from) => claimer.onExhaustion(message, from),
    judge(hit, from) {
      const verdict = claimer.checkUdpHit(hit, from);
      if (verdict === 'unrequested' || verdict === 'badToken') return verdict;
      return claimer.isNew(hit) ? 'accepted' : 'duplicate';
    },
  };
}

const BEHAVIOURS: Record<ClaimerName, (host: ClaimerHost) => Behaviour> = {
  'gtk-gnutella': (host) => new GtkGnutella(host, 254),
  'gtk-gnutella-own': (host) => new GtkGnutella(host, 50),
  limewire: (host) => new LimeWire(host, false),
  'limewire-oob-v2': (host) => new LimeWire(host, true),
  osqh: osqhAware,
  silent: () => ({ onIndication: () => undefined, judge: () => 'unrequested' }),
};

/** The flags of an OOB query, had this client sent it. */
export function queryFlagsAs(name: ClaimerName, flags: number): number {
  if (name === 'limewire') return flags & ~(QueryFlag.oob | QueryFlag.semiReliableUdp);
  return name === 'limewire-oob-v2' ? flags & ~QueryFlag.semiReliableUdp : flags;
}

export function createClaimer(name: ClaimerName, host: ClaimerHost): ModelClaimer {
  const behaviour = BEHAVIOURS[name](host);
  const receiveHit = (datagram: Buffer, from: Endpoint): void => {
    if (datagram.length > (behaviour.maxDatagram ?? Infinity)) return host.onHit(datagram, 'cutShort', from);
    const hit = unlessMalformed(() => decodeDatagram(datagram));
    const verdict = hit && unlessMalformed(() => behaviour.judge(hit, from));
    host.onHit(hit ?? datagram, verdict ?? 'malformed', from);
  };
  return {
    receive(received, from) {
      const acknowledged = isPacket(received);
      const datagram = acknowledged ? unlessMalformed(() => behaviour.reliable?.receive(received, from)) : received;
      if (!datagram) return;
      if (kindOf(datagram) === 'queryHit') return receiveHit(datagram, from);
      const vendor = kindOf(datagram) === 'vendor' ? unlessMalformed(() => parseVendor(datagram)) : undefined;
      if (vendor?.kind === 'indication' && vendor.count > 0)
        behaviour.onIndication(datagram, vendor, from, acknowledged);
      if (vendor?.kind === 'exhaustion') behaviour.onExhaustion?.(datagram, from);
    },
  };
}
