import { ipFromBytes } from '../../wire/address.js';
import type { Frames, SkipReason } from './census.js';

export const Protocol = { icmp: 1, tcp: 6, udp: 17, icmpv6: 58 } as const;

const IPV4_HEADER_LENGTH = 20;
const IPV6_HEADER_LENGTH = 40;
const IPV6_FRAGMENT = 44;
const IPV6_AUTHENTICATION = 51;
/** Hop-by-hop, routing and destination options. */
const IPV6_OPTIONS = [0, 43, 60];

/** Checksums are not verified: a sender's own capture is taken before its network card fills them in. */
export interface IpPacket extends Frames {
  /** Addresses as map keys, a character for each two bytes. `addressOf` makes them readable. */
  source: string;
  destination: string;
  /** The IPv4 ID, or 0. */
  id: number;
  protocol: number;
  payload: Buffer;
  /** Payload bytes that the snapshot length left out. */
  missing: number;
  fragment: { id: number; offset: number; isLast: boolean } | undefined;
}

export function addressOf(key: string): string {
  return ipFromBytes(Buffer.from(key, 'utf16le'));
}

export function parseIp(frame: Buffer, at: number): IpPacket | SkipReason {
  if (at + IPV4_HEADER_LENGTH > frame.length) return 'runt';
  const version = frame[at]! >> 4;
  return version === 4 ? parseIpv4(frame, at) : version === 6 ? parseIpv6(frame, at) : 'notIp';
}

const ipv4Key = (frame: Buffer, at: number): string =>
  String.fromCharCode(frame.readUInt16LE(at), frame.readUInt16LE(at + 2));

function parseIpv4(frame: Buffer, at: number): IpPacket | SkipReason {
  const headerLength = (frame[at]! & 0xf) * 4;
  // Segmentation offload leaves the length at 0.
  const end = at + (frame.readUInt16BE(at + 2) || frame.length - at);
  if (headerLength < IPV4_HEADER_LENGTH || at + headerLength > Math.min(end, frame.length)) return 'runt';
  const field = frame.readUInt16BE(at + 6) & 0x3fff;
  const protocol = frame[at + 9]!;
  const id = frame.readUInt16BE(at + 4);
  // An IPv4 ID is unique only within its protocol.
  const fragmentId = protocol * 0x1_0000 + id;
  return {
    packets: 1,
    bytes: frame.length,
    source: ipv4Key(frame, at + 12),
    destination: ipv4Key(frame, at + 16),
    id,
    protocol,
    payload: frame.subarray(at + headerLength, end),
    missing: Math.max(0, end - frame.length),
    fragment: field === 0 ? undefined : { id: fragmentId, offset: (field & 0x1fff) * 8, isLast: !(field & 0x2000) },
  };
}

function parseIpv6(frame: Buffer, at: number): IpPacket | SkipReason {
  const start = at + IPV6_HEADER_LENGTH;
  if (start > frame.length) return 'runt';
  const end = start + (frame.readUInt16BE(at + 4) || frame.length - start);
  return skipExtensionHeaders({
    packets: 1,
    bytes: frame.length,
    source: frame.toString('utf16le', at + 8, at + 24),
    destination: frame.toString('utf16le', at + 24, start),
    id: 0,
    protocol: frame[at + 6]!,
    payload: frame.subarray(start, end),
    missing: Math.max(0, end - frame.length),
    fragment: undefined,
  });
}

/** Moves a packet on to its transport header, or to just after a fragment header. */
export function skipExtensionHeaders(packet: IpPacket): IpPacket | SkipReason {
  while (!packet.fragment) {
    const { protocol, payload } = packet;
    const isOptions = IPV6_OPTIONS.includes(protocol);
    if (!isOptions && protocol !== IPV6_FRAGMENT && protocol !== IPV6_AUTHENTICATION) break;
    const units = payload[1] ?? 0;
    const length = isOptions ? (units + 1) * 8 : protocol === IPV6_FRAGMENT ? 8 : (units + 2) * 4;
    if (length > payload.length) return 'runt';
    if (protocol === IPV6_FRAGMENT) {
      const field = payload.readUInt16BE(2);
      packet.fragment = { id: payload.readUInt32BE(4), offset: field & ~7, isLast: !(field & 1) };
    }
    packet.protocol = payload[0]!;
    packet.payload = payload.subarray(length);
  }
  return packet;
}
