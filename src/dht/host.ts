import type { Clock } from '../base/clock.js';
import type { Random } from '../base/random.js';
import { type Endpoint, formatEndpoint, scopeOf } from '../wire/address.js';

/** All that the DHT needs of the node that it runs in. */
export interface DhtHost {
  readonly clock: Clock;
  readonly random: Random;
  /** Sends at once, or returns false if the node's limits do not allow that now. */
  send(datagram: Buffer, to: Endpoint): boolean;
  /** False while searchers' traffic fills the bandwidth cap. */
  hasBandwidthToSpare(): boolean;
  /** Whether the address rules and the blocklist let the node contact `host`, given who named it. */
  mayContact(host: Endpoint, namedFromPrivate: boolean): boolean;
  blocks(ip: string): boolean;
  /** The address at which the host at `ip` reaches the node. */
  addressToward(ip: string): Endpoint;
}

export const isPrivate = ({ ip }: Endpoint): boolean => scopeOf(ip) !== 'public';

// Whoever has one public address has all its ports, and often its neighbours too. So limits count by address and by /24.
// On a private network each node counts by itself.
export const machineOf = (host: Endpoint): string => (isPrivate(host) ? formatEndpoint(host) : host.ip);

export const subnetOf = (host: Endpoint): string =>
  isPrivate(host) ? formatEndpoint(host) : host.ip.slice(0, host.ip.lastIndexOf('.'));
