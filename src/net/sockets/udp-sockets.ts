import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { networkInterfaces } from 'node:os';
import { LRUCache } from 'lru-cache';
import { canonicalIp, type Endpoint, type Family, familyOf } from '../../wire/address.js';
import { ignoreError } from './sockets.js';

export const RECEIVE_BUFFER_BYTES = 1024 * 1024;
/** What may wait in the process for a kernel that takes no more datagrams. */
const MAX_SEND_QUEUE_BYTES = 4 * 1024 * 1024;
export const MAX_LOCAL_ADDRESSES = 32;
export const MAX_REMEMBERED_ARRIVALS = 10_000;
/** An address that the machine lacks now may be given to it later. */
const RETRY_BIND_MS = 60_000;

/**
 * The node's UDP port. From a socket that listens on every address, the system picks each datagram's source by its
 * routes, and peers discard what comes from an address that they were not told. node:dgram cannot name a source for one
 * datagram, so each local address gets a socket of its own beside that one.
 */
export class UdpSockets {
  readonly families: readonly Family[];
  /** The local address that the host at an IP knows us by. Undefined leaves the choice to the system. */
  sourceToward: (ip: string) => string | undefined = () => undefined;
  onDatagram: (datagram: Buffer, from: Endpoint) => void = () => undefined;

  private readonly byAddress = new LRUCache<string, Socket>({
    max: MAX_LOCAL_ADDRESSES,
    dispose: (socket) => socket.close(),
  });
  private readonly notLocal = new LRUCache<string, true>({ max: MAX_LOCAL_ADDRESSES, ttl: RETRY_BIND_MS });
  /** The hosts that wrote to another of our addresses than `sourceToward` gives. They are answered from that one. */
  private readonly arrivals = new LRUCache<string, string>({
    maxSize: MAX_REMEMBERED_ARRIVALS,
    sizeCalculation: () => 1,
  });
  private readonly isWildcard: boolean;
  private closed = false;

  private constructor(
    private readonly main: Socket,
    private readonly address: Endpoint,
  ) {
    this.families = address.ip === '::' ? [4, 6] : [familyOf(address.ip)];
    this.isWildcard = isWildcard(address.ip);
    this.listen(main);
    if (this.isWildcard) for (const ip of interfaceAddresses().slice(0, MAX_LOCAL_ADDRESSES)) this.serve(ip);
  }

  static async open(address: Endpoint): Promise<UdpSockets> {
    const sole = await bind(address, false);
    if (!isWildcard(address.ip)) return new UdpSockets(sole, address);
    // Sockets must agree to share a port, and then cannot tell that it is in use. The first one has shown that it is not.
    sole.close();
    return new UdpSockets(await bind(address, true), address);
  }

  /** What the system granted of `RECEIVE_BUFFER_BYTES`. Linux reports twice that, for its own bookkeeping. */
  get receiveBufferBytes(): number {
    return this.main.getRecvBufferSize() / (process.platform === 'linux' ? 2 : 1);
  }

  /** Gives a local address its own socket. False if the machine does not have the address. */
  serve(ip: string): boolean {
    return this.socketAt(ip) !== undefined;
  }

  send(datagram: Buffer, to: Endpoint, done: (sent: boolean) => void): void {
    if (this.closed || to.port === 0 || !this.families.includes(familyOf(to.ip))) return done(false);
    const source = this.isWildcard ? (this.arrivals.get(to.ip) ?? this.sourceToward(to.ip)) : undefined;
    const socket = source === undefined ? undefined : this.socketAt(source);
    if (!socket) return this.sendFromAny(datagram, to, done);
    if (socket.getSendQueueSize() > MAX_SEND_QUEUE_BYTES) return done(false);
    // The machine may have lost the address since.
    socket.send(datagram, to.port, to.ip, (error) => (error ? this.sendFromAny(datagram, to, done) : done(true)));
  }

  close(): void {
    this.closed = true;
    this.main.close();
    this.byAddress.clear();
  }

  private sendFromAny(datagram: Buffer, { ip, port }: Endpoint, done: (sent: boolean) => void): void {
    if (this.closed || this.main.getSendQueueSize() > MAX_SEND_QUEUE_BYTES) return done(false);
    const mapped = this.families.length === 2 && familyOf(ip) === 4 ? `::ffff:${ip}` : ip;
    this.main.send(datagram, port, mapped, (error) => done(!error));
  }

  private socketAt(ip: string): Socket | undefined {
    const known = this.byAddress.get(ip);
    if (known) return known;
    if (!this.isWildcard || this.closed || !this.families.includes(familyOf(ip)) || this.notLocal.has(ip)) return;
    const socket = createUdpSocket(familyOf(ip), true).on('error', ignoreError);
    // With no look-up to wait for, and `exclusive`, the bind is done when this call returns.
    socket.bind({ address: ip, port: this.address.port, exclusive: true });
    if (!isBound(socket)) {
      socket.close();
      this.notLocal.set(ip, true);
      return undefined;
    }
    this.listen(socket, ip);
    this.byAddress.set(ip, socket);
    return socket;
  }

  private listen(socket: Socket, localIp?: string): void {
    growReceiveBuffer(socket);
    socket.on('message', (datagram, { address, port, family }) => {
      const ip = family === 'IPv4' ? address : canonicalIp(address);
      if (!ip) return;
      if (localIp !== undefined && localIp !== this.sourceToward(ip)) this.arrivals.set(ip, localIp);
      else if (this.arrivals.size > 0) this.arrivals.delete(ip);
      this.onDatagram(datagram, { ip, port });
    });
  }
}

const isWildcard = (ip: string): boolean => ip === '0.0.0.0' || ip === '::';

function createUdpSocket(family: Family, reuseAddr: boolean): Socket {
  // Every destination is already an address, so no datagram waits for a DNS look-up.
  return createSocket({ type: `udp${family}`, reuseAddr, lookup: (ip, _options, found) => found(null, ip, family) });
}

async function bind({ ip, port }: Endpoint, shared: boolean): Promise<Socket> {
  const socket = createUdpSocket(familyOf(ip), shared).on('error', ignoreError);
  try {
    const bound = once(socket, 'listening');
    socket.bind(port, ip);
    await bound;
    return socket;
  } catch (error) {
    socket.close();
    throw error;
  }
}

function isBound(socket: Socket): boolean {
  try {
    return socket.address().port !== 0;
  } catch {
    return false;
  }
}

/** A link-local address needs its zone, which our addresses do not carry. */
function interfaceAddresses(): string[] {
  try {
    const all = Object.values(networkInterfaces()).flatMap((addresses) => addresses ?? []);
    return all.flatMap(({ address, scopeid }) => (scopeid ? [] : (canonicalIp(address) ?? [])));
  } catch {
    // A sandbox may forbid the question. The links will still show our addresses.
    return [];
  }
}

function growReceiveBuffer(socket: Socket): void {
  try {
    socket.setRecvBufferSize(RECEIVE_BUFFER_BYTES);
  } catch {
    // Some systems refuse a size above their limit, and their default will do.
  }
}
