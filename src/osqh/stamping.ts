import type { Endpoint } from '../wire/address.js';
import { pushProxyField, stampHit } from '../wire/hit-writer.js';
import { entryCount, isSigned, parseTrailer, type Trailer } from '../wire/hit.js';
import { unlessMalformed } from '../wire/malformed.js';
import { setTtlAndHops } from '../wire/message.js';

/** A relayed hit's TTL and hops. No one pair gets past both makes of querier. */
export const RELAYED_HEADERS = {
  /** It hides a UDP hit from a third party at 0 hops, and takes it for spam at 1. */
  gtkGnutella: [1, 2],
  /** As a proxy for its leaf, it passes on no UDP hit that has a TTL of 1 or has made 2 hops. */
  limeWire: [2, 1],
} as const;

export interface Stamp {
  token: Buffer | undefined;
  /** `--osqh-strict` diverts a firewalled responder's hit, which then names this node as a push proxy. */
  pushProxy: () => Endpoint | undefined;
  own: boolean;
  relayedHeader: readonly [ttl: number, hops: number];
}

/** Why a hit cannot be stamped, if it cannot. */
export function stampObstacle(hit: Buffer, trailer: Trailer | undefined): 'noTrailer' | 'signed' | undefined {
  if (!trailer || trailer.strayMagic || entryCount(hit) === 0) return 'noTrailer';
  return isSigned(trailer) ? 'signed' : undefined;
}

/** The datagram for a hit that has no `stampObstacle`. */
export function hitDatagram(hit: Buffer, { token, pushProxy, own, relayedHeader }: Stamp): Buffer {
  const trailer = parseTrailer(hit)!;
  const proxy = trailer.firewalled && !own ? pushProxy() : undefined;
  const proxyField = proxy && unlessMalformed(() => pushProxyField(trailer, proxy));
  const datagram = stampHit(hit, trailer, { ...proxyField, ...(token && { SO: token }) });
  // gtk-gnutella shuns whoever sends it a listed file at 0 hops, and its list may have names that we do not know.
  if (own && relayedHeader === RELAYED_HEADERS.limeWire) setTtlAndHops(datagram, 1, 0);
  else setTtlAndHops(datagram, ...relayedHeader);
  return datagram;
}
