import { type Endpoint, familyOf } from '../wire/address.js';

const IP_AND_UDP_HEADERS = { 4: 28, 6: 48 } as const;

/** What a datagram of this length takes on the wire, to or from `peer`. */
export function wireBytes(length: number, peer: Endpoint): number {
  return length + IP_AND_UDP_HEADERS[familyOf(peer.ip)];
}
