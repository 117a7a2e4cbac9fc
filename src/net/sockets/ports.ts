import { createSocket, type Socket as UdpSocket } from 'node:dgram';
import { once } from 'node:events';
import { type AddressInfo, createServer, type Server } from 'node:net';
import { errorCode, errorMessage, UserError } from '../../base/errors.js';
import type { UdpTransport } from '../../udp/udp-sender.js';
import { canonicalIp, type Endpoint, type Family, familyOf, formatEndpoint } from '../../wire/address.js';
import { ignoreError } from './sockets.js';

const FREE_PORT_ATTEMPTS = 20;
const RECEIVE_BUFFER_BYTES = 1024 * 1024;
/** What may wait in the process for a kernel that takes no more datagrams. */
const MAX_SEND_QUEUE_BYTES = 4 * 1024 * 1024;

const CAUSES: Record<string, string> = {
  EADDRINUSE: 'the port is in use',
  EACCES: 'this user may not use that port',
  EADDRNOTAVAIL: 'this machine does not have that address',
  EAFNOSUPPORT: 'this machine does not have IPv6',
};

/** Why an address could not be listened on, in words. */
export function listenCause(error: unknown): string {
  return CAUSES[errorCode(error) ?? ''] ?? errorMessage(error);
}

/** A TCP listener and a UDP socket on the same port. */
export class Ports implements UdpTransport {
  readonly families: readonly Family[];
  private closed = false;

  private constructor(
    readonly address: Endpoint,
    readonly tcp: Server,
    private readonly udp: UdpSocket,
  ) {
    this.families = address.ip === '::' ? [4, 6] : [familyOf(address.ip)];
  }

  /** Port 0 picks one that is free for both. Rejects with a `UserError`. */
  static async open({ ip, port }: Endpoint): Promise<Ports> {
    for (let attempt = 1; ; attempt++) {
      const tcp = createServer();
      const udp = createUdpSocket(familyOf(ip));
      let protocol = 'TCP';
      try {
        await once(tcp.listen({ host: ip, port, backlog: 1024 }), 'listening');
        const address = { ip, port: (tcp.address() as AddressInfo).port };
        protocol = 'UDP';
        const bound = once(udp, 'listening');
        udp.bind(address.port, ip);
        await bound;
        growReceiveBuffer(udp);
        return new Ports(address, tcp, udp.on('error', ignoreError));
      } catch (error) {
        tcp.close();
        udp.close();
        const code = errorCode(error) ?? '';
        if (port === 0 && code === 'EADDRINUSE' && attempt < FREE_PORT_ATTEMPTS) continue;
        const cause = listenCause(error);
        throw new UserError(
          `cannot listen on ${formatEndpoint({ ip, port })} (${protocol}): ${cause}; choose another --port or --host`,
        );
      }
    }
  }

  onDatagram(listener: (datagram: Buffer, from: Endpoint) => void): void {
    this.udp.on('message', (datagram, { address, port, family }) => {
      const ip = family === 'IPv4' ? address : canonicalIp(address);
      if (ip) listener(datagram, { ip, port });
    });
  }

  send(datagram: Buffer, { ip, port }: Endpoint, done: (sent: boolean) => void): void {
    const usable = !this.closed && port > 0 && this.families.includes(familyOf(ip));
    if (!usable || this.udp.getSendQueueSize() > MAX_SEND_QUEUE_BYTES) return done(false);
    const mapped = this.families.length === 2 && familyOf(ip) === 4 ? `::ffff:${ip}` : ip;
    this.udp.send(datagram, port, mapped, (error) => done(!error));
  }

  /** Connections that were accepted stay open. */
  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.tcp.close();
    this.udp.close();
  }
}

function createUdpSocket(family: Family): UdpSocket {
  // Every destination is already an address, so no datagram waits for a DNS look-up.
  return createSocket({ type: `udp${family}`, lookup: (ip, _options, found) => found(null, ip, family) });
}

function growReceiveBuffer(udp: UdpSocket): void {
  try {
    udp.setRecvBufferSize(RECEIVE_BUFFER_BYTES);
  } catch {
    // Some systems refuse a size above their limit, and their default will do.
  }
}
