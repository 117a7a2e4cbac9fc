// Builds the frames of a capture. Checksums are left at 0, as a network card with offload leaves them.
import { type Endpoint, familyOf, ipToBytes } from '../../src/wire/address.js';

export const [FIN, SYN, RESET, PUSH, ACK] = [0x01, 0x02, 0x04, 0x08, 0x10];
export const [TCP, UDP] = [6, 17];
export const MAX_SEGMENT = 1448;

export function ipHeader(from: string, to: string, protocol: number, payloadLength: number): Buffer {
  const isIpv4 = familyOf(from) === 4;
  const header = Buffer.concat([Buffer.alloc(isIpv4 ? 12 : 8), ipToBytes(from), ipToBytes(to)]);
  header[0] = isIpv4 ? 0x45 : 0x60;
  header.set(isIpv4 ? [64, protocol] : [protocol, 64], isIpv4 ? 8 : 6);
  return withIpLength(header, payloadLength);
}

function withIpLength(header: Buffer, payloadLength: number): Buffer {
  if (header.length === 20) header.writeUInt16BE(20 + payloadLength, 2);
  else header.writeUInt16BE(payloadLength, 4);
  return header;
}

export function udpPacket(from: Endpoint, to: Endpoint, payload: Buffer): Buffer {
  const udp = Buffer.alloc(8);
  udp.writeUInt16BE(from.port, 0);
  udp.writeUInt16BE(to.port, 2);
  udp.writeUInt16BE(8 + payload.length, 4);
  return Buffer.concat([ipHeader(from.ip, to.ip, UDP, 8 + payload.length), udp, payload]);
}

/** One direction of a TCP connection, as IP packets. */
export class TcpSender {
  peer: TcpSender | undefined;
  private readonly ip: Buffer;
  private readonly tcp = Buffer.alloc(20);

  constructor(
    from: Endpoint,
    to: Endpoint,
    public seq: number,
  ) {
    this.ip = ipHeader(from.ip, to.ip, TCP, 0);
    this.tcp.writeUInt16BE(from.port, 0);
    this.tcp.writeUInt16BE(to.port, 2);
    this.tcp[12] = 0x50;
    this.tcp.writeUInt16BE(0xffff, 14);
  }

  segment(flags: number, payload: Buffer = Buffer.alloc(0)): Buffer {
    const { tcp } = this;
    tcp.writeUInt32BE(this.seq >>> 0, 4);
    tcp.writeUInt32BE(flags & ACK ? this.peer!.seq >>> 0 : 0, 8);
    tcp[13] = flags;
    this.seq += payload.length + (flags & (SYN | FIN) ? 1 : 0);
    return Buffer.concat([withIpLength(this.ip, tcp.length + payload.length), tcp, payload]);
  }

  data(bytes: Buffer, maxSegment = MAX_SEGMENT): Buffer[] {
    const packets: Buffer[] = [];
    for (let at = 0; at < bytes.length; at += maxSegment) {
      packets.push(this.segment(ACK | PUSH, bytes.subarray(at, at + maxSegment)));
    }
    return packets;
  }
}

/** Both directions of a new connection, and the three packets that open it. */
export function openTcp(from: Endpoint, to: Endpoint, firstSeq: number) {
  const [caller, callee] = [new TcpSender(from, to, firstSeq), new TcpSender(to, from, firstSeq ^ 0xff)];
  [caller.peer, callee.peer] = [callee, caller];
  return { caller, callee, opening: [caller.segment(SYN), callee.segment(SYN | ACK), caller.segment(ACK)] };
}

const ETHERNET_HEADERS = {
  4: Buffer.from('0200000000010200000000020800', 'hex'),
  6: Buffer.from('02000000000102000000000286dd', 'hex'),
};

export const ethernetHeader = (packet: Buffer): Buffer => ETHERNET_HEADERS[packet[0]! >> 4 === 6 ? 6 : 4];

export function pcapHeader(linkType = 1): Buffer {
  const header = Buffer.from('d4c3b2a102000400000000000000000000000400ffffffff', 'hex');
  header.writeUInt32LE(linkType, 20);
  return header;
}

export function pcapRecordHeader(timeMs: number, length: number, lengthOnWire = length): Buffer {
  const header = Buffer.allocUnsafe(16);
  header.writeUInt32LE(Math.floor(timeMs / 1000), 0);
  header.writeUInt32LE(Math.floor((timeMs % 1000) * 1000), 4);
  header.writeUInt32LE(length, 8);
  header.writeUInt32LE(lengthOnWire, 12);
  return header;
}
