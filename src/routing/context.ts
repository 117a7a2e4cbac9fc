import type { Clock } from '../base/clock.js';
import type { Problems } from '../base/problems.js';
import type { Random } from '../base/random.js';
import type { ReliableUdp } from '../udp/reliable-udp.js';
import type { UdpSender } from '../udp/udp-sender.js';
import type { Settings } from '../settings/declarations.js';
import type { DhtHooks } from './dht/dht-hooks.js';
import type { AddressPolicy } from './hosts/address-policy.js';
import type { OwnAddress } from './hosts/own-address.js';
import type { Peer } from './peer.js';
import type { ProxyTwins } from './queries/proxy-twins.js';
import type { QueryRoute } from './queries/query-route.js';
import type { RouteTable } from './links/route-table.js';
import type { Stats } from './stats.js';

/** What the message handlers share. */
export interface Context {
  readonly clock: Clock;
  readonly random: Random;
  readonly settings: Readonly<Settings>;
  /** The node's servent GUID. */
  readonly guid: Buffer;
  readonly stats: Stats;
  readonly problems: Problems;
  readonly policy: AddressPolicy;
  readonly ownAddress: OwnAddress;
  readonly udp: UdpSender;
  readonly reliable: ReliableUdp;
  readonly routes: RouteTable<QueryRoute>;
  readonly twins: ProxyTwins;
  readonly ultrapeers: ReadonlySet<Peer>;
  readonly leaves: ReadonlySet<Peer>;
  /** Set only while the DHT is on. */
  readonly dht?: DhtHooks | undefined;
  newMuid(): Buffer;
}
