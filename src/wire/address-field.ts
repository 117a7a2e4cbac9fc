// IPv6-Ready: messages keep their 4-byte address field, and an IPv6-only host adds GGEP `6`.
import { familyOf, ipFromBytes, ipToBytes, NO_IPV4, readIpv4 } from './address.js';
import type { GgepBlock } from './ggep.js';

export function readAddressField(bytes: Buffer, at: number, ggep: GgepBlock | undefined): string {
  const ipv4 = readIpv4(bytes, at);
  const ipv6 = ipv4 === NO_IPV4 ? ggep?.get('6') : undefined;
  return ipv6?.length === 16 ? ipFromBytes(ipv6) : ipv4;
}

/** The value of GGEP `6` for an address, if it needs one. */
export function ipv6Field(ip: string): Buffer | undefined {
  return familyOf(ip) === 6 ? ipToBytes(ip) : undefined;
}
