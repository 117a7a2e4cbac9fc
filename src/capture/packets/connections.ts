import { LRUCache } from 'lru-cache';
import type { Endpoint } from '../../wire/address.js';
import { Connection, type Segment } from './connection.js';
import type { Scene } from './gnutella-link.js';
import { addressOf, type IpPacket } from './ip.js';
import { MAX_HELD_BYTES_IN_ALL } from './tcp-stream.js';

/** Past either limit, the connection that has been silent longest is forgotten. Other traffic cannot push a link out. */
export const MAX_GNUTELLA_CONNECTIONS = 1024;
export const MAX_OTHER_CONNECTIONS = 16_384;

const TCP_HEADER_LENGTH = 20;

/** Sorts a capture's TCP segments into connections, and bounds what those hold. */
export class Connections {
  private readonly gnutella = this.pool(MAX_GNUTELLA_CONNECTIONS);
  private readonly others = this.pool(MAX_OTHER_CONNECTIONS);
  /** What each held at its last segment, in the order that they began to wait. */
  private readonly waiting = new Map<Connection, number>();
  private heldBytes = 0;

  constructor(private readonly scene: Scene) {}

  add(packet: IpPacket): void {
    const { payload: tcp, missing } = packet;
    const headerLength = ((tcp[12] ?? 0) >> 4) * 4;
    if (headerLength < TCP_HEADER_LENGTH || headerLength > tcp.length) {
      return this.scene.census.skip(missing > 0 ? 'snapped' : 'runt', packet);
    }
    const source = packet.source + String.fromCharCode(tcp.readUInt16BE(0));
    const destination = packet.destination + String.fromCharCode(tcp.readUInt16BE(2));
    const direction = source < destination ? 0 : 1;
    const key = direction === 0 ? source + destination : destination + source;
    const payload = tcp.subarray(headerLength);
    const segment: Segment = {
      direction,
      seq: tcp.readInt32BE(4),
      ack: tcp.readInt32BE(8),
      flags: tcp[13]!,
      payload,
      missing,
    };

    const connection = this.connectionFor(key, segment);
    const wasGnutella = connection.isGnutella;
    connection.add(segment, packet);
    if (connection.isGnutella !== wasGnutella) {
      const [from, to] = wasGnutella ? [this.gnutella, this.others] : [this.others, this.gnutella];
      from.delete(key);
      to.set(key, connection);
    }
    this.account(connection);
    if (this.heldBytes > MAX_HELD_BYTES_IN_ALL) this.giveUpOnOldestHoles();
  }

  end(): void {
    for (const pool of [this.gnutella, this.others]) for (const connection of pool.values()) connection.end();
  }

  private connectionFor(key: string, segment: Segment): Connection {
    const known = this.gnutella.get(key) ?? this.others.get(key);
    if (known && !known.isReplacedBy(segment)) return known;
    if (known) {
      this.gnutella.delete(key);
      known.end();
      this.account(known);
    }
    const connection = new Connection(this.scene, addressesIn(key));
    this.others.set(key, connection);
    return connection;
  }

  private pool(max: number): LRUCache<string, Connection> {
    const dispose = (connection: Connection, _key: string, why: LRUCache.DisposeReason): void => {
      if (why !== 'evict') return;
      connection.end(connection.isGnutella ? 'tooManyConnections' : undefined);
      this.account(connection);
    };
    // Unlike `max`, `maxSize` allocates nothing in advance.
    return new LRUCache({ maxSize: max, sizeCalculation: () => 1, dispose });
  }

  private account(connection: Connection): void {
    const { heldBytes } = connection;
    if (heldBytes === 0 && this.waiting.size === 0) return;
    this.heldBytes += heldBytes - (this.waiting.get(connection) ?? 0);
    if (heldBytes > 0) this.waiting.set(connection, heldBytes);
    else this.waiting.delete(connection);
  }

  /** A retransmission comes within seconds, so the oldest hole is the likeliest to be a packet that the capture lost. */
  private giveUpOnOldestHoles(): void {
    for (const connection of this.waiting.keys()) {
      if (this.heldBytes <= MAX_HELD_BYTES_IN_ALL) return;
      connection.giveUpOnHoles();
      this.account(connection);
    }
  }
}

function addressesIn(key: string): () => [Endpoint, Endpoint] {
  const endpoint = (half: string): Endpoint => ({
    ip: addressOf(half.slice(0, -1)),
    port: half.charCodeAt(half.length - 1),
  });
  return () => [endpoint(key.slice(0, key.length / 2)), endpoint(key.slice(key.length / 2))];
}
