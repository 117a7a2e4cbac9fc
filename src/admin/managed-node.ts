import type { Clock } from '../base/clock.js';
import type { Recording } from '../capture/record/recording.js';
import type { Blocklists } from '../net/blocklists/blocklists.js';
import type { DhtService } from '../net/dht/dht-service.js';
import type { PortMapper } from '../net/port-mapping/port-mapper.js';
import type { CapsSnapshot } from '../net/caps/snapshot.js';
import type { Core } from '../routing/core.js';
import type { KnownHost } from '../routing/hosts/host-cache.js';
import type { Peer } from '../routing/peer.js';
import type { Settings } from '../settings/declarations.js';
import type { FileSharing } from '../upload/file-sharing.js';
import type { Endpoint, HostPort } from '../wire/address.js';

/** What the console and the metrics need of a node. */
export interface ManagedNode {
  readonly address: Endpoint;
  readonly settings: Settings;
  readonly clock: Clock;
  readonly startedAt: number;
  readonly core: Core;
  readonly sharing?: FileSharing;
  readonly dht?: DhtService;
  readonly blocklists?: Blocklists;
  readonly portMapper?: PortMapper;
  readonly recording?: Recording;
  readonly caps: CapsSnapshot;
  readonly hosts: KnownHost[];
  connect(host: HostPort): Promise<Peer>;
  drop(peerId: number): boolean;
  /** Returns how many links that closed. */
  ban(addresses: string): number;
  unban(addresses: string): boolean;
  bansAreStored(): Promise<boolean>;
  record(file: string): Promise<void>;
}
