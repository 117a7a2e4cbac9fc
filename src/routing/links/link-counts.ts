import { subscriberOf } from '../../wire/address.js';
import { guidKey } from '../../wire/message.js';
import type { PeerInfo } from '../peer.js';

/** How many open links each address and each servent GUID has, so that a handshake need not look at every link. */
export class LinkCounts {
  private readonly bySubscriber = new Map<string, number>();
  private readonly byGuid = new Map<string, number>();

  count({ remote, guid }: PeerInfo, change: 1 | -1): void {
    addTo(this.bySubscriber, subscriberOf(remote.ip), change);
    if (guid) addTo(this.byGuid, guidKey(guid), change);
  }

  /** With this IPv4 address, or this IPv6 address's /64. */
  withAddress(ip: string): number {
    return this.bySubscriber.get(subscriberOf(ip)) ?? 0;
  }

  hasGuid(guid: Buffer): boolean {
    return this.byGuid.has(guidKey(guid));
  }
}

function addTo(counts: Map<string, number>, key: string, change: number): void {
  const count = (counts.get(key) ?? 0) + change;
  if (count === 0) counts.delete(key);
  else counts.set(key, count);
}
