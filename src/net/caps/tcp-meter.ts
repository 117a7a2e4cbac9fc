import type { Socket } from 'node:net';
import type { BandwidthCap } from '../../base/bandwidth-cap.js';
import type { Direction, TrafficKind, TrafficMeter } from '../../base/traffic-meter.js';

const MTU = 1500;
/** IP's header and TCP's, with the timestamps that are on by default. */
const PACKET_HEADERS = { ipv4: 52, ipv6: 72 } as const;
/** What a TLS record adds with AES-GCM in TLS 1.2. TLS 1.3 adds a little less, and older ciphers more. */
const TLS_RECORD = { overhead: 29, mostBytes: 16_384 } as const;
/** In each direction: opening, closing, and three steps of a handshake with their acknowledgements. */
const PACKETS_PER_CONNECTION = 6;

const OPPOSITE = { sent: 'received', received: 'sent' } as const;

const headersOf = ({ remoteAddress = '' }: Socket): number =>
  PACKET_HEADERS[remoteAddress.includes(':') && !remoteAddress.includes('.') ? 'ipv6' : 'ipv4'];

/**
 * Counts one connection's traffic. The system does not say what it put on the wire, so the headers are estimated. On a
 * quiet link they are more than the messages.
 */
export class TcpMeter {
  private readonly headers: number;
  private readonly isTls: boolean;

  constructor(
    private readonly meter: TrafficMeter,
    private readonly kind: TrafficKind,
    socket: Socket,
    /** Charged with what is sent. */
    private readonly cap?: BandwidthCap,
  ) {
    this.headers = headersOf(socket);
    this.isTls = 'encrypted' in socket;
  }

  /** For one read or write. Returns its size on the wire. */
  count(direction: Direction, payload: number): number {
    const { meter, kind, headers } = this;
    const stream = payload + (this.isTls ? Math.ceil(payload / TLS_RECORD.mostBytes) * TLS_RECORD.overhead : 0);
    const packets = Math.ceil(stream / (MTU - headers));
    const bytes = stream + packets * headers;
    meter.count(kind, direction, bytes);
    if (direction === 'sent') this.cap?.charge(bytes);
    // The other side acknowledges every second packet.
    meter.count(kind, OPPOSITE[direction], Math.ceil(packets / 2) * headers);
    return bytes;
  }
}

/** Counts all that has passed so far through a socket, which must be the one under any TLS. Returns the bytes sent. */
export function countHandshake(meter: TrafficMeter, plain: Socket): number {
  const headers = PACKETS_PER_CONNECTION * headersOf(plain);
  const sent = (plain.bytesWritten || 0) + headers;
  meter.count('handshakes', 'sent', sent);
  meter.count('handshakes', 'received', plain.bytesRead + headers);
  return sent;
}
