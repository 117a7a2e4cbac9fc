import { once } from 'node:events';
import { type AddressInfo, createServer, type Server } from 'node:net';
import { errorCode, errorMessage, UserError } from '../../base/errors.js';
import type { UdpTransport } from '../../udp/udp-sender.js';
import { type Endpoint, type Family, formatEndpoint } from '../../wire/address.js';
import { UdpSockets } from './udp-sockets.js';

const FREE_PORT_ATTEMPTS = 20;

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
    readonly udp: UdpSockets,
  ) {
    this.families = udp.families;
  }

  /** Port 0 picks one that is free for both. Rejects with a `UserError`. */
  static async open({ ip, port }: Endpoint): Promise<Ports> {
    for (let attempt = 1; ; attempt++) {
      const tcp = createServer();
      let protocol = 'TCP';
      try {
        await once(tcp.listen({ host: ip, port, backlog: 1024 }), 'listening');
        const address = { ip, port: (tcp.address() as AddressInfo).port };
        protocol = 'UDP';
        return new Ports(address, tcp, await UdpSockets.open(address));
      } catch (error) {
        tcp.close();
        const code = errorCode(error) ?? '';
        if (port === 0 && code === 'EADDRINUSE' && attempt < FREE_PORT_ATTEMPTS) continue;
        const cause = listenCause(error);
        throw new UserError(
          `cannot listen on ${formatEndpoint({ ip, port })} (${protocol}): ${cause}; choose another --port or --host`,
          { cause: error },
        );
      }
    }
  }

  onDatagram(listener: (datagram: Buffer, from: Endpoint) => void): void {
    this.udp.onDatagram = listener;
  }

  send(datagram: Buffer, to: Endpoint, done: (sent: boolean) => void): void {
    this.udp.send(datagram, to, done);
  }

  /** Connections that were accepted stay open. */
  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.tcp.close();
    this.udp.close();
  }
}
