import type { Endpoint } from '../wire/address.js';
import type { Peer } from './peer.js';

/** Hears a core's traffic, outside TLS and compression. It must copy what it keeps, since the router reuses messages. */
export interface TrafficTap {
  /** Before the first message either way. To hear what is sent on the link, set the peer's `onSent`. */
  onLinkUp(peer: Peer): void;
  onLinkDown(peer: Peer): void;
  /** Before the router has changed its TTL and hops. */
  onReceived(peer: Peer, message: Buffer): void;
  onDatagramReceived(datagram: Buffer, from: Endpoint): void;
  onDatagramSent(datagram: Buffer, to: Endpoint): void;
}
