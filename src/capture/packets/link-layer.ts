import type { SkipReason } from './census.js';

const LinkType = { null: 0, ethernet: 1, raw: 101, loop: 108, cooked: 113, ipv4: 228, ipv6: 229, cooked2: 276 };

/** Some BSDs write their own numbers for raw IP. */
const RAW_TYPES = [LinkType.raw, LinkType.ipv4, LinkType.ipv6, 12, 14];
const IP_ETHERTYPES = [0x0800, 0x86dd];
const VLAN_ETHERTYPES = [0x8100, 0x88a8, 0x9100];
/** AF_INET, then AF_INET6 as Linux, Windows, NetBSD, FreeBSD and macOS number it. */
const IP_FAMILIES = [2, 10, 23, 24, 28, 30];

/** Where the IP header of a frame starts, or why it has none. */
export function ipOffset(frame: Buffer, linkType: number): number | SkipReason {
  switch (linkType) {
    case LinkType.ethernet:
      return afterEthertype(frame, 12, 14);
    case LinkType.cooked:
      return afterEthertype(frame, 14, 16);
    case LinkType.cooked2:
      return afterEthertype(frame, 0, 20);
    case LinkType.null:
    case LinkType.loop:
      if (frame.length < 4) return 'runt';
      // The family is in the writer's byte order, and fits one byte.
      return IP_FAMILIES.includes(frame[0]! || frame[3]!) ? 4 : 'notIp';
    default:
      return RAW_TYPES.includes(linkType) ? 0 : 'unknownLinkType';
  }
}

function afterEthertype(frame: Buffer, typeAt: number, payloadAt: number): number | SkipReason {
  for (; payloadAt <= frame.length; typeAt = payloadAt + 2, payloadAt += 4) {
    const type = frame.readUInt16BE(typeAt);
    if (IP_ETHERTYPES.includes(type)) return payloadAt;
    if (!VLAN_ETHERTYPES.includes(type)) return 'notIp';
  }
  return 'runt';
}
