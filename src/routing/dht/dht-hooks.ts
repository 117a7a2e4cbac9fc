import type { Endpoint } from '../../wire/address.js';
import type { GgepFields } from '../../wire/ggep.js';
import type { Peer } from '../peer.js';

/** All that the core knows of the DHT. It runs without one. */
export interface DhtHooks {
  /** A datagram of the DHT's own, or a pong. False unless the DHT had asked for it. */
  onDatagram(message: Buffer, from: Endpoint): boolean;
  /** A pong or LIME/33 from a neighbour, which may name DHT nodes. */
  onHints(message: Buffer, from: Peer): void;
  onFeatures(features: ReadonlyMap<string, number>, from: Peer): void;
  /** What the DHT adds to the node's answer to `ping`. */
  pongFields(ping: Buffer, askerIp: string): GgepFields;
  /** If so, a NAT in front of the node may still let datagrams from `ip` in. */
  hasLatelySentTo(ip: string): boolean;
}
