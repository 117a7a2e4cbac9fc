// The IP, TCP and UDP headers that a recording puts around what the node sent and received.
import { Protocol } from '../packets/ip.js';

export const TcpFlags = { syn: 0x02, synAck: 0x12, data: 0x18, fin: 0x11 } as const;

const TCP_HEADER_LENGTH = 20;
const UDP_HEADER_LENGTH = 8;
const TTL = 64;
/** What fits an IPv4 packet. The largest Gnutella messages take two segments. */
export const MAX_SEGMENT_BYTES = 0xffff - 20 - TCP_HEADER_LENGTH;

/** `ip` is 4 or 16 bytes. */
export interface Station {
  readonly ip: Buffer;
  readonly port: number;
}

export interface SegmentHeader {
  seq: number;
  ack: number;
  flags: number;
}

/** The sum of 16-bit words that the Internet checksum is made of. */
function sumOf(bytes: Buffer): number {
  let sum = 0;
  for (let at = 0; at < bytes.length; at += 2) sum += (bytes[at]! << 8) | (bytes[at + 1] ?? 0);
  return sum;
}

/** Never 0, which in UDP means "none". */
const checksumOf = (sum: number): number => 0xffff - (sum % 0xffff);

/** The IP header, then `transportLength` bytes that start with the ports. */
function headers(from: Station, to: Station, protocol: number, transportLength: number, payload: Buffer): Buffer {
  const ipLength = from.ip.length === 4 ? 20 : 40;
  const bytes = Buffer.allocUnsafe(ipLength + transportLength).fill(0);
  from.ip.copy(bytes, ipLength - 2 * from.ip.length);
  to.ip.copy(bytes, ipLength - to.ip.length);
  if (from.ip.length === 4) {
    bytes[0] = 0x45;
    bytes.writeUInt16BE(bytes.length + payload.length, 2);
    bytes[8] = TTL;
    bytes[9] = protocol;
    bytes.writeUInt16BE(checksumOf(sumOf(bytes)) % 0xffff, 10);
  } else {
    bytes[0] = 0x60;
    bytes.writeUInt16BE(transportLength + payload.length, 4);
    bytes[6] = protocol;
    bytes[7] = TTL;
  }
  bytes.writeUInt16BE(from.port, ipLength);
  bytes.writeUInt16BE(to.port, ipLength + 2);
  return bytes;
}

function transportChecksum(from: Station, to: Station, protocol: number, header: Buffer, payload: Buffer): number {
  const pseudoHeader = sumOf(from.ip) + sumOf(to.ip) + protocol + header.length + payload.length;
  return checksumOf(pseudoHeader + sumOf(header) + sumOf(payload));
}

export function tcpHeaders(from: Station, to: Station, { seq, ack, flags }: SegmentHeader, payload: Buffer): Buffer {
  const bytes = headers(from, to, Protocol.tcp, TCP_HEADER_LENGTH, payload);
  const tcp = bytes.subarray(-TCP_HEADER_LENGTH);
  tcp.writeUInt32BE(seq >>> 0, 4);
  tcp.writeUInt32BE(ack >>> 0, 8);
  tcp[12] = (TCP_HEADER_LENGTH / 4) << 4;
  tcp[13] = flags;
  tcp.writeUInt16BE(0xffff, 14);
  tcp.writeUInt16BE(transportChecksum(from, to, Protocol.tcp, tcp, payload) % 0xffff, 16);
  return bytes;
}

export function udpHeaders(from: Station, to: Station, payload: Buffer): Buffer {
  const bytes = headers(from, to, Protocol.udp, UDP_HEADER_LENGTH, payload);
  const udp = bytes.subarray(-UDP_HEADER_LENGTH);
  udp.writeUInt16BE(UDP_HEADER_LENGTH + payload.length, 4);
  udp.writeUInt16BE(transportChecksum(from, to, Protocol.udp, udp, payload), 6);
  return bytes;
}
