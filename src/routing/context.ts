import type { Clock } from '../base/clock.js';
import type { Random } from '../base/random.js';
import type { UdpSender } from '../osqh/udp-sender.js';
import type { Settings } from '../settings/declarations.js';
import type { AddressPolicy } from './address-policy.js';
import type { OwnAddress } from './own-address.js';
import type { Peer } from './peer.js';
import type { QueryRoute } from './query-route.js';
import type { RouteTable } from './route-table.js';
import type { Stats } from './stats.js';

/** What the message handlers share. */
export interface Context {
  readonly clock: Clock;
  readonly random: Random;
  readonly settings: Readonly<Settings>;
  /** The node's servent GUID. */
  readonly guid: Buffer;
  readonly stats: Stats;
  readonly policy: AddressPolicy;
  readonly ownAddress: OwnAddress;
  readonly udp: UdpSender;
  readonly routes: RouteTable<QueryRoute>;
  readonly ultrapeers: ReadonlySet<Peer>;
  readonly leaves: ReadonlySet<Peer>;
  newMuid(): Buffer;
}
