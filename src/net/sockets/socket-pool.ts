import type { Socket } from 'node:net';
import { scopeOf, subscriberOf } from '../../wire/address.js';

export interface PoolLimits {
  total: number;
  perAddress: number;
  /** A lab, or a proxy in front of the node, puts many honest peers behind one private address. */
  perPrivateAddress: number;
}

/**
 * Sockets of strangers, limited in total and for each address. At a limit, the address that holds the most loses its
 * oldest, so that idle connections cannot keep a newcomer out.
 */
export class SocketPool {
  private readonly byAddress = new Map<string, Set<Socket>>();
  private readonly addressOf = new Map<Socket, string>();

  constructor(
    private readonly limits: PoolLimits,
    /** Must close the socket. */
    private readonly evict: (socket: Socket, limit: 'total' | 'address') => void,
  ) {}

  get size(): number {
    return this.addressOf.size;
  }

  /** It leaves the pool when it closes, if not before. */
  add(socket: Socket, ip: string): void {
    const address = subscriberOf(ip);
    const own = this.byAddress.get(address) ?? new Set();
    const ownLimit = scopeOf(ip) === 'public' ? this.limits.perAddress : this.limits.perPrivateAddress;
    if (own.size >= ownLimit) this.evictOldest(own, 'address');
    else if (this.size >= this.limits.total) this.makeRoom();
    this.byAddress.set(address, own.add(socket));
    this.addressOf.set(socket, address);
    socket.once('close', () => this.remove(socket));
  }

  /** Closes one socket, as at the total limit. False if there is none. */
  makeRoom(): boolean {
    if (this.size === 0) return false;
    const fullest = [...this.byAddress.values()].reduce((most, held) => (held.size > most.size ? held : most));
    this.evictOldest(fullest, 'total');
    return true;
  }

  remove(socket: Socket): void {
    const address = this.addressOf.get(socket);
    if (address === undefined) return;
    const held = this.byAddress.get(address)!;
    held.delete(socket);
    if (held.size === 0) this.byAddress.delete(address);
    this.addressOf.delete(socket);
  }

  destroyAll(): void {
    for (const socket of this.addressOf.keys()) socket.destroy();
  }

  private evictOldest(held: Set<Socket>, limit: 'total' | 'address'): void {
    const oldest = held.values().next().value!;
    this.remove(oldest);
    this.evict(oldest, limit);
  }
}
