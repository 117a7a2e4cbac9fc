import type { Endpoint } from '../wire/address.js';
import { pushProxyField, stampHit } from '../wire/hit-writer.js';
import { entryCount, isSigned, parseTrailer } from '../wire/hit.js';
import { unlessMalformed } from '../wire/malformed.js';
import { setTtlAndHops } from '../wire/message.js';

/** gtk-gnutella hides a UDP hit from another's address at 0 hops and drops it at 1. LimeWire drops it above 3. */
const RELAYED_HOPS = 2;

export interface Stamp {
  token: Buffer | undefined;
  /** A Push cannot retrace a path that the hit never took, so a firewalled responder gains this node as a proxy. */
  pushProxy: Endpoint | undefined;
  own: boolean;
}

/** Why a hit cannot be stamped, if it cannot. */
export function stampObstacle(hit: Buffer): 'noTrailer' | 'signed' | undefined {
  const trailer = unlessMalformed(() => parseTrailer(hit));
  if (!trailer || trailer.strayMagic || entryCount(hit) === 0) return 'noTrailer';
  return isSigned(trailer) ? 'signed' : undefined;
}

/** The datagram for a hit that has no `stampObstacle`. */
export function hitDatagram(hit: Buffer, { token, pushProxy, own }: Stamp): Buffer {
  const trailer = parseTrailer(hit)!;
  const proxyField =
    pushProxy && trailer.firewalled && !own ? unlessMalformed(() => pushProxyField(trailer, pushProxy)) : {};
  const datagram = stampHit(hit, trailer, { ...proxyField, ...(token && { SO: token }) });
  setTtlAndHops(datagram, 1, own ? 0 : RELAYED_HOPS);
  return datagram;
}
